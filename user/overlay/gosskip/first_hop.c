// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/first_hop.h"

#include "overlay/gosskip/routing.h"
#include "overlay/gosskip/template_table.h"

#define IDLE_US (10 * SEC)

bool first_hop_find(struct gosskip *g, const struct contact **hop)
{
	struct first_hop *first = g->first_hop;
	const struct link *parent = leaf_parent(g->node);

	*hop = parent ? &parent->contact : NULL;
	if (g->node->config.leaf)
		return parent;
	if (g->routing->count)
		return g->neighbours->address.port || !g->neighbours->by_epoch.count;
	if (!first->via || first->via->lost) {
		neighbour_assign(g, &first->via, template_table_entry_neighbour(g));
		first->is_holder = true;
	}
	first->used_us = gosskip_now(g);
	if (!first->via || !neighbour_is_responsive(first->via) || !g->neighbours->address.port)
		return false;
	*hop = &first->via->contact;
	return true;
}

const struct contact *first_hop_detour(struct gosskip *g)
{
	const struct routing_entry *entry =
		g->routing->all[rng_below(&g->node->rng, g->routing->count)];

	return entry->host != &g->neighbours->self && neighbour_is_responsive(entry->host)
		       ? &entry->host->contact
		       : NULL;
}

void first_hop_move(struct gosskip *g, const struct contact *to)
{
	struct first_hop *first = g->first_hop;

	if (!first->via || !first->is_holder || to->epoch == g->node->self.epoch)
		return;
	neighbour_assign(g, &first->via, neighbour_get(g, to));
	first->is_holder = false;
}

void first_hop_reconsider(struct gosskip *g)
{
	const struct neighbour *via = g->first_hop->via;
	const struct contact *holder = via ? template_table_entry_point(g) : NULL;

	if (holder && holder->epoch != via->contact.epoch)
		first_hop_free(g);
}

void first_hop_expire(struct gosskip *g)
{
	if (gosskip_now(g) >= g->first_hop->used_us + IDLE_US)
		first_hop_free(g);
}

void first_hop_free(struct gosskip *g)
{
	neighbour_assign(g, &g->first_hop->via, NULL);
}
