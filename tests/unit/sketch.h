/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Random subscriptions and events, with a brute-force matcher that shares no code with the product:
 * it keeps levels apart and numbers as integers, and never reads the text that it writes.
 */
#ifndef TESTS_SKETCH_H
#define TESTS_SKETCH_H

#include "base/filter.h"
#include "base/rng.h"

#define SKETCH_LEVELS 3
#define SKETCH_NAMES 4
#define SKETCH_PREDICATES 4

#ifdef __SIZEOF_INT128__
typedef __int128 sketch_int;
#else
typedef s64 sketch_int;
#endif

/* Few values, so that many subscriptions match. All numbers are a multiple of 10^exponent. */
struct palette {
	struct rng rng;
	int exponent;
	sketch_int numbers[8];
};

struct sketch_value {
	bool is_number;
	sketch_int number;
	char text[64];
};

struct sketch_path {
	size_t n;
	const char *levels[SKETCH_LEVELS];
	char text[VINE_MAX_TOPIC + 1];
};

struct sketch_event {
	struct sketch_path topic;
	bool has[SKETCH_NAMES];
	struct sketch_value values[SKETCH_NAMES];
	u8 attrs[ATTRS_MAX_ENCODED];
	size_t attrs_len;
};

struct sketch_filter {
	struct sketch_path pattern;
	size_t n; /* 0 for none */
	struct sketch_predicate {
		size_t name;
		enum filter_op op;
		struct sketch_value value;
	} predicates[SKETCH_PREDICATES];
	char text[FILTER_MAX_TEXT + 1];
};

void palette_init(struct palette *palette, u64 seed);
void sketch_event(struct palette *palette, struct sketch_event *event);
void sketch_filter(struct palette *palette, struct sketch_filter *filter);
bool sketch_matches(const struct sketch_filter *filter, const struct sketch_event *event);

static inline const char *sketch_where(const struct sketch_filter *filter)
{
	return filter->n ? filter->text : NULL;
}

#endif
