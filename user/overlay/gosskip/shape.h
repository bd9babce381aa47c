/* SPDX-License-Identifier: BSD-2-Clause */
/* What a shape says: which levels of a topic and which attributes make up a key, and how. */
#ifndef OVERLAY_GOSSKIP_SHAPE_H
#define OVERLAY_GOSSKIP_SHAPE_H

#include "overlay/gosskip/order.h"

/* A topic of nothing but slashes. */
#define TOPIC_MAX_LEVELS (VINE_MAX_TOPIC + 1)

/* A two-sided range of class c is at most 2^(WIDTH_CLASS_BITS * (c - WIDTH_CLASS_OF_ONE)) wide. */
#define WIDTH_CLASS_BITS 2
#define WIDTH_CLASS_OF_ONE 32

/* What follows the levels. */
enum tail {
	TAIL_NONE,
	TAIL_HASH,
	TAIL_ANY, /* unlike a leading #, it hides no topic */
	N_TAILS,
};

/* Equalities, then ranges. Keys sort in this order too. */
enum term_kind {
	TERM_NUMBER,
	TERM_STRING,
	TERM_PREFIX,
	TERM_BETWEEN,
	TERM_NUMBER_ABOVE,
	TERM_NUMBER_BELOW,
	TERM_STRING_ABOVE,
	TERM_STRING_BELOW,
	N_TERM_KINDS,
};

struct term {
	const char *name;
	enum term_kind kind;
	u16 size;		      /* a prefix's length, or a width class */
	const struct predicate *from; /* only in the outline of a filter */
};

/* A shape, decoded. It borrows from the filter or shape that it came from. */
struct outline {
	bool bare;
	enum tail tail;
	size_t n_levels;
	u8 literal[TOPIC_MAX_LEVELS / 8]; /* a bit for each level that is not + */
	bool is_queue;			  /* then it is bare, and stands for one queue group */
	u64 pattern_id;			  /* of a queue group: see order_queue_matches() */
	u64 name_id;
	size_t n_terms;
	struct term terms[FILTER_MAX_PREDICATES]; /* only the last may be a range */
};

static inline bool level_is_literal(const struct outline *outline, size_t level)
{
	return outline->literal[level / 8] >> level % 8 & 1;
}

static inline bool term_is_range(const struct term *term)
{
	return term->kind >= TERM_BETWEEN;
}

/* Holds as much as fits a shape and the coarseness allows. */
void outline_filter(struct outline *outline, const char *pattern, const struct filter *where,
		    unsigned int coarseness);

void shape_encode(struct filter_template *shape, const struct outline *outline);
bool shape_decode(const struct filter_template *shape, struct outline *outline);

#endif
