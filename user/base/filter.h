/* SPDX-License-Identifier: BSD-2-Clause */
/* Wildcard patterns and content filters: parsing and exact matching. It needs libc alone. */
#ifndef BASE_FILTER_H
#define BASE_FILTER_H

#include "base/record.h"

#define FILTER_MAX_TEXT 1024
#define FILTER_MAX_PREDICATES 32

enum filter_op {
	FILTER_EQUAL,
	FILTER_NOT_EQUAL,
	FILTER_LESS,
	FILTER_AT_MOST,
	FILTER_GREATER,
	FILTER_AT_LEAST,
	FILTER_STARTS_WITH,
	FILTER_CONTAINS,
};

struct predicate {
	const char *name;
	const char *value;
	enum filter_op op;
	bool numeric;
};

/* A filter and its strings are one allocation, which free() releases. */
struct filter {
	size_t n_predicates;
	struct predicate predicates[];
};

struct filter_error {
	const char *reason; /* a constant sentence */
	size_t position;    /* the offset of the byte at fault */
};

/* Returns NULL and fills in the error if the text is malformed or there is no memory. */
struct filter *filter_parse(const char *text, struct filter_error *error);

/* Takes attributes encoded as in a record. Malformed attributes match nothing. */
bool filter_matches(const struct filter *filter, const u8 *attrs, size_t len);

/* Returns a pointer to the attribute's value within attrs, or NULL. */
const char *attrs_find(const u8 *attrs, size_t len, const char *name);

bool pattern_has_wildcards(const char *pattern);

/* Follows section 4.7 of MQTT 3.1.1. In addition, no wildcard matches a feed. */
bool pattern_matches(const char *pattern, const char *topic);

/*
 * Whether some topic may match both patterns. It may give false positives, but no false negatives.
 */
bool patterns_overlap(const char *a, const char *b);

#endif
