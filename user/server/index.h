/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds the wildcards and filters that an event may match, with one binary search for each filter
 * template in use. All zeroes is an empty index. The index does not own its entries.
 */
#ifndef SERVER_INDEX_H
#define SERVER_INDEX_H

#include <sys/queue.h>

#include "overlay/gosskip/order.h"

struct index_entry {
	struct order_key key;
	struct index_bucket *bucket;
};

struct index {
	LIST_HEAD(, index_bucket) buckets;
};

void index_add(struct index *index, struct index_entry *entry, const char *pattern,
	       const struct filter *where);
void index_remove(struct index_entry *entry);

/* Visits every entry that matches, and some that do not. The visitor must not change the index. */
void index_search(const struct index *index, const char *topic, const struct record *record,
		  void (*visit)(void *ctx, struct index_entry *entry), void *ctx);

#endif
