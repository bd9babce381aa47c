/* SPDX-License-Identifier: BSD-2-Clause */
/* What names a subscription at both ends of the client socket: a pattern and a filter's text. */
#ifndef CLIENT_SELECTOR_H
#define CLIENT_SELECTOR_H

#include <string.h>

struct selector {
	const char *pattern;
	const char *where; /* a filter's text, a queue group (see FRAME_QUEUE_MARK), or NULL */
};

/* For tsearch(), on structures that start with a selector. */
static inline int selector_compare(const void *left, const void *right)
{
	const struct selector *a = left, *b = right;
	int order = strcmp(a->pattern, b->pattern);

	if (order)
		return order;
	return a->where && b->where ? strcmp(a->where, b->where) : !!a->where - !!b->where;
}

static inline size_t selector_size(const char *pattern, const char *where)
{
	return strlen(pattern) + 1 + (where ? strlen(where) + 1 : 0);
}

/* Copies the strings to `text`, which must have selector_size() bytes. */
static inline struct selector selector_copy(char *text, const char *pattern, const char *where)
{
	char *rest = mempcpy(text, pattern, strlen(pattern) + 1);

	return (struct selector){ text, where ? memcpy(rest, where, strlen(where) + 1) : NULL };
}

#endif
