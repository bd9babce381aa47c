// SPDX-License-Identifier: BSD-2-Clause
#include "server/index.h"

#include <stdlib.h>

/* The entries of one filter template, sorted by key. */
struct index_bucket {
	LIST_ENTRY(index_bucket) link;
	struct filter_template template;
	struct index_entry **entries;
	size_t n;
};

static size_t lower_bound(const struct index_bucket *bucket, const struct order_key *key)
{
	size_t low = 0, high = bucket->n;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (memcmp(&bucket->entries[middle]->key, key, sizeof(*key)) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct index_bucket *bucket_get(struct index *index, const struct filter_template *template)
{
	struct index_bucket *bucket;

	LIST_FOREACH(bucket, &index->buckets, link) {
		if (!memcmp(&bucket->template, template, sizeof(*template)))
			return bucket;
	}
	bucket = xcalloc(1, sizeof(*bucket));
	bucket->template = *template;
	LIST_INSERT_HEAD(&index->buckets, bucket, link);
	return bucket;
}

void index_add(struct index *index, struct index_entry *entry, const char *pattern,
	       const struct filter *where)
{
	struct index_bucket *bucket;
	struct filter_template template;
	size_t at;

	order_filter_key(pattern, where, &template, &entry->key);
	bucket = entry->bucket = bucket_get(index, &template);
	bucket->entries = xreallocarray(bucket->entries, bucket->n + 1, sizeof(entry));
	at = lower_bound(bucket, &entry->key);
	memmove(bucket->entries + at + 1, bucket->entries + at, (bucket->n++ - at) * sizeof(entry));
	bucket->entries[at] = entry;
}

void index_remove(struct index_entry *entry)
{
	struct index_bucket *bucket = entry->bucket;
	size_t at = lower_bound(bucket, &entry->key);

	while (bucket->entries[at] != entry)
		at++;
	memmove(bucket->entries + at, bucket->entries + at + 1, (--bucket->n - at) * sizeof(entry));
	if (bucket->n)
		return;
	LIST_REMOVE(bucket, link);
	free(bucket->entries);
	free(bucket);
}

void index_search(const struct index *index, const char *topic, const struct record *record,
		  void (*visit)(void *ctx, struct index_entry *entry), void *ctx)
{
	const struct index_bucket *bucket;
	struct key_range range;

	LIST_FOREACH(bucket, &index->buckets, link) {
		if (!order_event_range(&bucket->template, topic, record->attrs, record->attrs_len,
				       &range))
			continue;
		for (size_t at = lower_bound(bucket, &range.low); at < bucket->n; at++) {
			if (memcmp(&bucket->entries[at]->key, &range.high, sizeof(range.high)) > 0)
				break;
			visit(ctx, bucket->entries[at]);
		}
	}
}
