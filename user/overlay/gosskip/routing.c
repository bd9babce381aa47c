// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/routing.h"

#include <stdlib.h>

void put_descriptor(struct encoder *e, struct skip_descriptor descriptor,
		    const struct order_key *base)
{
	put_key(e, &descriptor.key, base);
	put_contact(e, &descriptor.host);
}

void get_descriptor(struct decoder *d, struct skip_descriptor *descriptor,
		    const struct order_key *base, const struct neighbour *from)
{
	get_key(d, &descriptor->key, base);
	get_contact(d, &descriptor->host, &from->contact);
}

/* The number of entries at or below the position. */
static size_t rank(const struct routing_table *routing, const struct skip_position *at)
{
	size_t low = 0, high = routing->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (position_below(at, &routing->all[middle]->at))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

struct routing_entry *routing_find(const struct routing_table *routing,
				   const struct skip_position *at)
{
	size_t n = rank(routing, at);

	return n && !position_compare(&routing->all[n - 1]->at, at) ? routing->all[n - 1] : NULL;
}

void routing_insert(struct routing_table *routing, struct routing_entry *entry)
{
	size_t n = rank(routing, &entry->at);

	if (routing->count == routing->size) {
		routing->size = 2 * routing->size + 4;
		routing->all =
			xreallocarray(routing->all, routing->size, sizeof(struct routing_entry *));
	}
	memmove(routing->all + n + 1, routing->all + n,
		(routing->count++ - n) * sizeof(struct routing_entry *));
	routing->all[n] = entry;
}

void routing_remove(struct routing_table *routing, const struct routing_entry *entry)
{
	size_t n = rank(routing, &entry->at);

	memmove(routing->all + n - 1, routing->all + n,
		(routing->count-- - n) * sizeof(struct routing_entry *));
}

void entry_list(struct gosskip *g, struct routing_entry *entry)
{
	if (entry->listed)
		return;
	routing_insert(g->routing, entry);
	entry->listed = true;
	g->table_version++;
}

static void unlist(struct gosskip *g, struct routing_entry *entry)
{
	if (!entry->listed)
		return;
	routing_remove(g->routing, entry);
	entry->listed = false;
	g->table_version++;
}

void entry_retire(struct gosskip *g, struct routing_entry *entry)
{
	unlist(g, entry);
	entry->gone = g->unswept = true;
	gosskip_wake(g, gosskip_now(g));
}

void routing_retire_host(struct gosskip *g, const struct neighbour *host)
{
	struct routing_table *routing = g->routing;
	size_t kept = 0;

	for (size_t i = 0; i < routing->count; i++) {
		struct routing_entry *entry = routing->all[i];

		if (entry->host == host) {
			entry->listed = false;
			entry_retire(g, entry);
		} else {
			routing->all[kept++] = entry;
		}
	}
	g->table_version += kept != routing->count;
	routing->count = kept;
}

void entry_assign(struct gosskip *g, struct routing_entry **slot, struct routing_entry *entry)
{
	struct routing_entry *old = *slot;

	*slot = entry;
	if (entry)
		entry->refs++;
	if (!old || --old->refs)
		return;
	unlist(g, old);
	neighbour_assign(g, &old->host, NULL);
	free(old);
}

bool entry_assign_descriptor(struct gosskip *g, struct routing_entry **slot,
			     const struct skip_descriptor *descriptor)
{
	struct skip_position at = descriptor_position(descriptor);
	struct neighbour *host = neighbour_get(g, &descriptor->host);
	bool own = host == &g->neighbours->self;
	struct routing_entry *entry = routing_find(own ? g->skip_nodes : g->routing, &at);

	if (!entry && (own || !host))
		return false;
	if (!entry) {
		entry = xcalloc(1, sizeof(*entry));
		entry->at = at;
		neighbour_assign(g, &entry->host, host);
		entry_list(g, entry);
	}
	entry_assign(g, slot, entry);
	return true;
}

struct routing_entry *routing_after(const struct gosskip *g, const struct skip_position *at)
{
	for (size_t i = rank(g->routing, at); i < g->routing->count; i++) {
		if (neighbour_is_responsive(g->routing->all[i]->host))
			return g->routing->all[i];
	}
	return NULL;
}

struct routing_entry *routing_at_or_before(const struct gosskip *g, const struct skip_position *at)
{
	const struct routing_table *routing = g->routing;
	size_t n = rank(routing, at);

	for (size_t back = 1; back <= routing->count; back++) {
		struct routing_entry *entry =
			routing->all[(n + routing->count - back) % routing->count];

		if (neighbour_is_responsive(entry->host))
			return entry;
	}
	return NULL;
}

/*
 * If this node has the chosen key too, the message stays, or the key's hosts would pass it round.
 */
struct routing_entry *routing_keyed_hop(const struct gosskip *g, const struct order_key *key)
{
	struct routing_entry *own,
		*entry = routing_at_or_before(g, &(struct skip_position){ *key, EPOCH_END });

	if (!entry || entry->snode)
		return entry;
	own = routing_find(g->routing,
			   &(struct skip_position){ entry->at.key, g->node->self.epoch });
	return own ? own : entry;
}
