// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/join.h"

#include "overlay/gosskip/level0.h"
#include "overlay/gosskip/template_table.h"

#define SEEK_MAX_DOUBLINGS 4
#define CHECK_EVERY_ROUNDS 64

void join_start(struct gosskip *g, struct skip_node *snode)
{
	snode->seek_us = gosskip_now(g) + rng_below(&g->node->rng, SEEK_SHUFFLE_US);
}

/* Every other try starts at a lease holder, in case this node's routing table leads nowhere. */
static void try_to_join(struct gosskip *g, struct skip_node *snode)
{
	struct neighbour *via =
		!g->routing->count || snode->seeks % 2 ? template_table_entry_neighbour(g) : NULL;
	struct skip_descriptor self = descriptor_of(snode->entry);
	unsigned int doublings = MIN(snode->seeks, SEEK_MAX_DOUBLINGS);

	if (!g->routing->count && template_table_may_found(g)) {
		level0_found_ring(g, snode);
	} else if (via) {
		if (via->records.n_queued < 16 * NEIGHBOUR_BUSY)
			level0_send_seek(g, via, self, 0);
	} else if (g->routing->count) {
		level0_route_seek(g, &self, 0);
	} else {
		level0_seek_soon(g, snode);
		return;
	}
	snode->seeks++;
	snode->seek_us = gosskip_now(g) + (rounds_us(g->node, 0.5) << doublings) +
			 rng_below(&g->node->rng, SEEK_SHUFFLE_US);
}

u64 join_run(struct gosskip *g, struct skip_node *snode)
{
	if (!snode->prev && gosskip_now(g) >= snode->seek_us)
		try_to_join(g, snode);
	return snode->prev ? NEVER : snode->seek_us;
}

void join_check_ring(struct gosskip *g, const struct contact *via)
{
	const struct routing_table *own = g->skip_nodes;
	const struct routing_entry *entry;

	if (!own->count || !via || g->node->config.leaf)
		return;
	entry = own->all[rng_below(&g->node->rng, own->count)];
	level0_send_seek(g, neighbour_get(g, via), descriptor_of(entry), 0);
}

void join_round(struct gosskip *g)
{
	const struct link *link;

	if (g->checks_owed) {
		g->checks_owed--;
		join_check_ring(g, template_table_entry_point(g));
	} else if (g->routing->count && !rng_below(&g->node->rng, CHECK_EVERY_ROUNDS)) {
		link = links_random(g->node, false);
		join_check_ring(g, link ? &link->contact : NULL);
	}
}

bool join_receive_seek(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	u8 hops = get_u8(d);
	struct skip_descriptor seeker;

	get_descriptor(d, &seeker, NULL, from);
	if (d->bad)
		return false;
	level0_route_seek(g, &seeker, hops);
	return true;
}

bool join_receive_meet(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct order_key key;
	struct skip_node *snode;

	get_key(d, &key, NULL);
	if (d->bad)
		return false;
	snode = skip_node_find(g, &key);
	if (snode)
		level0_send_seek(g, from, descriptor_of(snode->entry), 0);
	return true;
}
