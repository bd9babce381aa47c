// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/dht.h"

#include <math.h>
#include <stdlib.h>

/* For one long link. In a small cluster there may be no stranger left to find. */
#define MAX_DRAWS 32

#define MAX_BASE 16

static int compare_ids(const void *left, const void *right)
{
	const struct dht_link *a = left, *b = right;

	return (a->id > b->id) - (a->id < b->id);
}

/* Returns all nodes in the order of their ids. The caller frees them. */
static struct dht_link *dht_init(struct dht *dht, const struct workload *w, u32 base)
{
	struct dht_link *ring = xcalloc(w->n_nodes, sizeof(*ring));

	*dht = (struct dht){ w->node_ids, xcalloc(w->n_nodes, sizeof(*dht->nodes)), w->n_nodes,
			     base };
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

static void add_link(struct dht *dht, u32 from, struct dht_link link)
{
	struct dht_node *node = &dht->nodes[from];

	node->links = xreallocarray(node->links, node->n_links + 1, sizeof(*node->links));
	node->links[node->n_links++] = link;
}

static bool link_strangers(struct dht *dht, u32 a, u32 b)
{
	if (a == b || has_link(dht, a, b))
		return false;
	add_link(dht, a, (struct dht_link){ .id = dht->ids[b], .node = b });
	add_link(dht, b, (struct dht_link){ .id = dht->ids[a], .node = a });
	return true;
}

void dht_make_symphony(struct dht *dht, const struct workload *w, u32 n_long, struct rng *rng)
{
	struct dht_link *ring = dht_init(dht, w, 0);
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

/* The number of links that a node can expect among n with that base. */
static double table_size(u32 n, u32 base)
{
	double links = 0, others = n - 1.0;

	while ((others /= base) > 1e-3)
		links += (base - 1) * (1 - exp(-others));
	return links;
}

static u32 choose_base(u32 n)
{
	double wanted = 2 * ceil(log2(n)) + 2;
	u32 best = 2;

	for (u32 base = 3; base <= MAX_BASE; base++) {
		if (fabs(table_size(n, base) - wanted) < fabs(table_size(n, best) - wanted))
			best = base;
	}
	return best;
}

/* How many ids share a value of the first digit. */
static u64 first_step(const struct dht *dht)
{
	return UINT64_MAX / dht->base + 1;
}

/* The same for the digit after the one with that step. */
static u64 next_step(const struct dht *dht, u64 step)
{
	return (step + dht->base - 1) / dht->base;
}

static void fill_table(struct dht *dht, const struct dht_link *ring, u32 node, struct rng *rng)
{
	u64 prefix = 0, step = first_step(dht);
	u32 low = 0, high = dht->n_nodes;

	/* From low to high are the ids that share the node's digits before this level. */
	for (u8 level = 0; high - low > 1 && step > MAX_BASE; level++) {
		u64 own = (dht->ids[node] - prefix) / step;
		u32 first = low, end = high;

		for (u32 digit = 0, next; digit < dht->base; digit++, first = next) {
			next = digit + 1 == dht->base
				       ? end
				       : lower_bound(ring, first, end, prefix + (digit + 1) * step);
			if (digit == own) {
				low = first;
				high = next;
			} else if (first < next) {
				struct dht_link link = ring[first + rng_below(rng, next - first)];

				link.level = level;
				link.digit = (u8)digit;
				add_link(dht, node, link);
			}
		}
		prefix += own * step;
		step = next_step(dht, step);
	}
}

void dht_make_bayeux(struct dht *dht, const struct workload *w, struct rng *rng)
{
	struct dht_link *ring = dht_init(dht, w, choose_base(w->n_nodes));

	for (u32 node = 0; node < w->n_nodes; node++)
		fill_table(dht, ring, node, rng);
	free(ring);
}

void dht_free(struct dht *dht)
{
	for (u32 i = 0; i < dht->n_nodes; i++)
		free(dht->nodes[i].links);
	free(dht->nodes);
}

/* Tapestry's surrogate routing: where no id has the key's digit, the next higher one stands in. */
static struct dht_link *next_by_prefix(const struct dht *dht, u32 node, u64 key)
{
	struct dht_link *link = dht->nodes[node].links, *end = link + dht->nodes[node].n_links;
	u64 own = dht->ids[node], step = first_step(dht);
	struct dht_link *best = NULL;

	for (u8 level = 0; link < end && !best; level++) {
		u64 wanted = key / step, least = (own / step + dht->base - wanted) % dht->base;

		for (; link < end && link->level == level; link++) {
			u64 above = (link->digit + dht->base - wanted) % dht->base;

			if (above < least) {
				least = above;
				best = link;
			}
		}
		key %= step;
		own %= step;
		step = next_step(dht, step);
	}
	return best;
}

static u64 distance(u64 a, u64 b)
{
	return MIN(a - b, b - a);
}

/* The link to the node within two hops that is nearest to the key, by one hop if it can be. */
static struct dht_link *next_by_lookahead(const struct dht *dht, u32 node, u64 key)
{
	struct dht_link *links = dht->nodes[node].links, *best = NULL;
	u64 least = distance(dht->ids[node], key);

	for (u32 i = 0; least && i < dht->nodes[node].n_links; i++) {
		if (distance(links[i].id, key) < least) {
			least = distance(links[i].id, key);
			best = &links[i];
		}
	}
	for (u32 i = 0; least && i < dht->nodes[node].n_links; i++) {
		const struct dht_node *next = &dht->nodes[links[i].node];

		for (u32 k = 0; k < next->n_links; k++) {
			if (distance(next->links[k].id, key) < least) {
				least = distance(next->links[k].id, key);
				best = &links[i];
			}
		}
	}
	return best;
}

struct dht_link *dht_next(const struct dht *dht, u32 node, u64 key)
{
	return dht->base ? next_by_prefix(dht, node, key) : next_by_lookahead(dht, node, key);
}
