/* SPDX-License-Identifier: BSD-2-Clause */
/* What a filter template says: which levels of a topic and which attributes make up a key. */
#ifndef OVERLAY_GOSSKIP_TEMPLATE_H
#define OVERLAY_GOSSKIP_TEMPLATE_H

#include "base/codec.h"
#include "overlay/gosskip/order.h"

/* The most levels are in a topic of nothing but slashes. */
#define TOPIC_MAX_LEVELS (VINE_MAX_TOPIC + 1)

/* A two-sided range of class c is at most 2^(WIDTH_CLASS_BITS * (c - WIDTH_CLASS_OF_ONE)) wide. */
#define WIDTH_CLASS_BITS 2
#define WIDTH_CLASS_OF_ONE 32

/* What follows the levels of a pattern. */
enum tail {
	TAIL_NONE,
	TAIL_HASH,
	TAIL_ANY, /* in coarse templates: like a leading #, but also matches $ and @ topics */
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

/* A predicate without its value. */
struct term {
	const char *name;
	enum term_kind kind;
	u16 size;		      /* a prefix's length, or a width class */
	const struct predicate *from; /* set only by template_of_filter() */
};

/* A template, decoded. Its pointers go into the filter or template that it came from. */
struct template_fields {
	bool bare; /* a wildcard with no filter */
	enum tail tail;
	size_t n_levels;
	u8 literal[TOPIC_MAX_LEVELS / 8]; /* a bit for each level that is not + */
	bool is_queue;			  /* then it is bare, and stands for one queue group */
	u64 pattern_id;			  /* of a queue group: see order_queue_matches() */
	u64 name_id;
	size_t n_terms;
	struct term terms[FILTER_MAX_PREDICATES]; /* only the last may be a range */
};

static inline bool level_is_literal(const struct template_fields *fields, size_t level)
{
	return fields->literal[level / 8] >> level % 8 & 1;
}

static inline bool term_is_range(const struct term *term)
{
	return term->kind >= TERM_BETWEEN;
}

/*
 * Takes as much of the filter as fits a template. Coarseness 1 keeps only the first level of the
 * pattern and one equality, and 2 keeps nothing.
 */
void template_of_filter(struct template_fields *fields, const char *pattern,
			const struct filter *where, unsigned int coarseness);

void template_encode(struct filter_template *template, const struct template_fields *fields);
bool template_decode(const struct filter_template *template, struct template_fields *fields);

/* A hash of the template, which is never 0. */
u64 template_id(const struct filter_template *template);

/* The key that all bare wildcards of the template share. It lies outside every event's range. */
void template_bare_key(const struct filter_template *template, struct order_key *key);

void put_template(struct encoder *e, const struct filter_template *template);
void get_template(struct decoder *d, struct filter_template *template);

#endif
