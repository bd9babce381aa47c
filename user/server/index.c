// SPDX-License-Identifier: BSD-2-Clause
#include "server/index.h"

#include <stdlib.h>

/* The entries of one shape, sorted by key. */
struct index_shelf {
	LIST_ENTRY(index_shelf) link;
	struct filter_template shape;
	struct index_entry **entries;
	size_t n;
};

static size_t first_from(const struct index_shelf *shelf, const struct order_key *key)
{
	size_t low = 0, high = shelf->n;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (memcmp(&shelf->entries[middle]->key, key, sizeof(*key)) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct index_shelf *shelf_get(struct index *index, const struct filter_template *shape)
{
	struct index_shelf *shelf;

	LIST_FOREACH(shelf, &index->shelves, link) {
		if (!memcmp(&shelf->shape, shape, sizeof(*shape)))
			return shelf;
	}
	shelf = xcalloc(1, sizeof(*shelf));
	shelf->shape = *shape;
	LIST_INSERT_HEAD(&index->shelves, shelf, link);
	return shelf;
}

void index_add(struct index *index, struct index_entry *entry, const char *pattern,
	       const struct filter *where)
{
	struct index_shelf *shelf;
	struct filter_template shape;
	size_t at;

	order_filter_key(pattern, where, &shape, &entry->key);
	shelf = entry->shelf = shelf_get(index, &shape);
	shelf->entries = xreallocarray(shelf->entries, shelf->n + 1, sizeof(entry));
	at = first_from(shelf, &entry->key);
	memmove(shelf->entries + at + 1, shelf->entries + at, (shelf->n++ - at) * sizeof(entry));
	shelf->entries[at] = entry;
}

void index_remove(struct index_entry *entry)
{
	struct index_shelf *shelf = entry->shelf;
	size_t at = first_from(shelf, &entry->key);

	while (shelf->entries[at] != entry)
		at++;
	memmove(shelf->entries + at, shelf->entries + at + 1, (--shelf->n - at) * sizeof(entry));
	if (shelf->n)
		return;
	LIST_REMOVE(shelf, link);
	free(shelf->entries);
	free(shelf);
}

void index_search(const struct index *index, const char *topic, const struct record *record,
		  void (*visit)(void *ctx, struct index_entry *entry), void *ctx)
{
	const struct index_shelf *shelf;
	struct key_range span;

	LIST_FOREACH(shelf, &index->shelves, link) {
		if (!order_event_range(&shelf->shape, topic, record->attrs, record->attrs_len,
				       &span))
			continue;
		for (size_t at = first_from(shelf, &span.low); at < shelf->n; at++) {
			if (memcmp(&shelf->entries[at]->key, &span.high, sizeof(span.high)) > 0)
				break;
			visit(ctx, shelf->entries[at]);
		}
	}
}
