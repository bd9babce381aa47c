// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/edges.h"

#include <stdlib.h>
#include <string.h>

#include "base/rng.h"

#define BUCKET_MEAN_MAX 12
#define BUCKET_GROWTH 4

/* Sorted by topic. */
struct edge_bucket {
	struct edge *edges;
	u32 count;
	u32 size;
};

static struct edge_bucket *bucket_of(const struct edges *edges, u64 topic)
{
	return &edges->buckets[mix64(topic) & (edges->n_buckets - 1)];
}

static u32 lower_bound(const struct edge_bucket *bucket, u64 topic)
{
	u32 low = 0, high = bucket->count;

	while (low < high) {
		u32 middle = (low + high) / 2;

		if (bucket->edges[middle].topic < topic)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct edge_span edges_of(const struct edges *edges, u64 topic)
{
	const struct edge_bucket *bucket = edges->count ? bucket_of(edges, topic) : NULL;
	u32 first, end;

	if (!bucket || !bucket->count)
		return (struct edge_span){ NULL, NULL };
	first = end = lower_bound(bucket, topic);
	while (end < bucket->count && bucket->edges[end].topic == topic)
		end++;
	return (struct edge_span){ bucket->edges + first, bucket->edges + end };
}

struct edge *edges_find(const struct edges *edges, u64 topic, u8 slot)
{
	struct edge_span span = edges_of(edges, topic);
	struct edge *edge;

	span_for_each(span, edge) {
		if (edge->slot == slot)
			return edge;
	}
	return NULL;
}

static struct edge *insert(struct edge_bucket *bucket, u32 at, const struct edge *edge)
{
	if (bucket->count == bucket->size) {
		bucket->size += BUCKET_GROWTH + bucket->size / 8;
		bucket->edges = xreallocarray(bucket->edges, bucket->size, sizeof(*edge));
	}
	memmove(&bucket->edges[at + 1], &bucket->edges[at], (bucket->count++ - at) * sizeof(*edge));
	bucket->edges[at] = *edge;
	return &bucket->edges[at];
}

/* Each bucket splits in two, so appending keeps the order. */
static void grow(struct edges *edges)
{
	struct edges old = *edges;

	edges->n_buckets = MAX(2 * old.n_buckets, 1);
	edges->buckets = xcalloc(edges->n_buckets, sizeof(*edges->buckets));
	for (u32 i = 0; i < old.n_buckets; i++) {
		for (u32 j = 0; j < old.buckets[i].count; j++) {
			const struct edge *edge = &old.buckets[i].edges[j];
			struct edge_bucket *bucket = bucket_of(edges, edge->topic);

			insert(bucket, bucket->count, edge);
		}
	}
	edges_free(&old);
}

struct edge *edges_add(struct edges *edges, u64 topic, u8 slot)
{
	struct edge_bucket *bucket;

	if (edges->count++ >= edges->n_buckets * BUCKET_MEAN_MAX)
		grow(edges);
	bucket = bucket_of(edges, topic);
	return insert(bucket, lower_bound(bucket, topic),
		      &(struct edge){ .topic = topic, .slot = slot });
}

void edges_remove(struct edges *edges, struct edge *edge)
{
	struct edge_bucket *bucket = bucket_of(edges, edge->topic);

	bucket->count--;
	edges->count--;
	memmove(edge, edge + 1, (size_t)(bucket->edges + bucket->count - edge) * sizeof(*edge));
}

void edges_remove_slot(struct edges *edges, u8 slot,
		       void (*removed)(void *ctx, const struct edge *edge), void *ctx)
{
	for (u32 i = 0; i < edges->n_buckets; i++) {
		struct edge_bucket *bucket = &edges->buckets[i];
		u32 kept = 0;

		for (u32 j = 0; j < bucket->count; j++) {
			if (bucket->edges[j].slot != slot)
				bucket->edges[kept++] = bucket->edges[j];
			else
				removed(ctx, &bucket->edges[j]);
		}
		edges->count -= bucket->count - kept;
		bucket->count = kept;
	}
}

void edges_free(struct edges *edges)
{
	for (u32 i = 0; i < edges->n_buckets; i++)
		free(edges->buckets[i].edges);
	free(edges->buckets);
	*edges = (struct edges){ 0 };
}
