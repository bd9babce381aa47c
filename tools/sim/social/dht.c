// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/dht.h"

#include <math.h>
#include <stdlib.h>

/* For one long link. In a small cluster there may be no stranger left to find. */
#define MAX_DRAWS 32

static int compare_ids(const void *left, const void *right)
{
	const struct dht_link *a = left, *b = right;

	return (a->id > b->id) - (a->id < b->id);
}

/* Returns all nodes in the order of their ids. The caller frees them. */
static struct dht_link *dht_init(struct dht *dht, const struct workload *w, bool by_prefix)
{
	struct dht_link *ring = xcalloc(w->n_nodes, sizeof(*ring));

	*dht = (struct dht){ w->node_ids, xcalloc(w->n_nodes, sizeof(*dht->nodes)), w->n_nodes,
			     by_prefix };
	for (u32 i = 0; i < w->n_nodes; i++)
		ring[i] = (struct dht_link){ .id = w->node_ids[i], .node = i };
	qsort(ring, w->n_nodes, sizeof(*ring), compare_ids);
	return ring;
}

/* The first index from low on whose id is at least the key, or high. */
static u32 lower_bound(const struct dht_link *ring, u32 low, u32 high, u64 key)
{
	while (low < high) {
		u32 middle = low + (high - low) / 2;

		if (ring[middle].id < key)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool has_link(const struct dht *dht, u32 from, u32 to)
{
	for (u32 i = 0; i < dht->nodes[from].n_links; i++) {
		if (dht->nodes[from].links[i].node == to)
			return true;
	}
	return false;
}

static void add_link(struct dht *dht, u32 from, u32 to)
{
	struct dht_node *node = &dht->nodes[from];

	if (!has_link(dht, to, from)) {
		node->degree++;
		dht->nodes[to].degree++;
	}
	node->links = xreallocarray(node->links, node->n_links + 1, sizeof(*node->links));
	node->links[node->n_links++] = (struct dht_link){ .id = dht->ids[to], .node = to };
}

static bool link_strangers(struct dht *dht, u32 a, u32 b)
{
	if (a == b || has_link(dht, a, b))
		return false;
	add_link(dht, a, b);
	add_link(dht, b, a);
	return true;
}

void dht_make_symphony(struct dht *dht, const struct workload *w, u32 n_long, struct rng *rng)
{
	struct dht_link *ring = dht_init(dht, w, false);
	u32 n = w->n_nodes, *inbound = xcalloc(n, sizeof(*inbound));

	if (!n_long)
		n_long = (u32)ceil(log2(n));
	for (u32 i = 0; i < n; i++)
		link_strangers(dht, ring[i].node, ring[(i + 1) % n].node);
	for (u32 i = 0; i < n * n_long; i++) {
		for (int draw = 0; draw < MAX_DRAWS; draw++) {
			u64 arc = (u64)(pow(n, rng_unit(rng) - 1) * 0x1p63) << 1;
			u32 other = ring[lower_bound(ring, 0, n, dht->ids[i % n] + arc) % n].node;

			/* Symphony takes twice as many links as it makes. */
			if (inbound[other] < 2 * n_long && link_strangers(dht, i % n, other)) {
				inbound[other]++;
				break;
			}
		}
	}
	free(inbound);
	free(ring);
}

void dht_make_bayeux(struct dht *dht, const struct workload *w, struct rng *rng)
{
	struct dht_link *ring = dht_init(dht, w, true);

	for (u32 node = 0; node < w->n_nodes; node++) {
		u32 low = 0, high = w->n_nodes;
		u64 id = dht->ids[node];

		/* From low to high are the ids that share the digits above the bit. */
		for (u64 bit = 1ULL << 63; bit && high - low > 1; bit >>= 1) {
			u32 split = lower_bound(ring, low, high, (id | bit) & ~(bit - 1));
			u32 first = id & bit ? low : split, end = id & bit ? split : high;

			if (first < end)
				add_link(dht, node, ring[first + rng_below(rng, end - first)].node);
			*(id & bit ? &low : &high) = split;
		}
	}
	free(ring);
}

void dht_free(struct dht *dht)
{
	for (u32 i = 0; i < dht->n_nodes; i++)
		free(dht->nodes[i].links);
	free(dht->nodes);
}

/* The least exclusive-or is the longest common prefix, and settles who stands in for a key. */
static u64 distance(const struct dht *dht, u64 a, u64 b)
{
	return dht->by_prefix ? a ^ b : MIN(a - b, b - a);
}

struct dht_link *dht_next(const struct dht *dht, u32 node, u64 key)
{
	struct dht_link *links = dht->nodes[node].links, *best = NULL;
	u64 least = distance(dht, dht->ids[node], key);

	for (u32 i = 0; least && i < dht->nodes[node].n_links; i++) {
		if (distance(dht, links[i].id, key) < least) {
			least = distance(dht, links[i].id, key);
			best = &links[i];
		}
	}
	return best;
}
