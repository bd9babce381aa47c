// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/routing.h"

#include <stdlib.h>

#include "overlay/gosskip/core.h"

void put_lead(struct encoder *e, struct lead lead, const struct order_key *base)
{
	put_key(e, &lead.key, base);
	put_contact(e, &lead.host);
}

void get_lead(struct decoder *d, struct lead *lead, const struct order_key *base,
	      const struct partner *from)
{
	get_key(d, &lead->key, base);
	get_contact(d, &lead->host, &from->contact);
}

/* How many are at or below the position. */
static size_t rank(const struct routing_table *routing, const struct position *at)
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

struct routing_entry *routing_find(const struct routing_table *routing, const struct position *at)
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
	routing_insert(&g->routing, entry);
	entry->listed = true;
	g->table_version++;
}

static void unlist(struct gosskip *g, struct routing_entry *entry)
{
	if (!entry->listed)
		return;
	routing_remove(&g->routing, entry);
	entry->listed = false;
	g->table_version++;
}

void entry_retire(struct gosskip *g, struct routing_entry *entry)
{
	unlist(g, entry);
	entry->gone = g->places.unswept = true;
	gosskip_wake(g, gosskip_now(g));
}

void routing_retire_host(struct gosskip *g, const struct partner *host)
{
	struct routing_table *routing = &g->routing;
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
		entry->holds++;
	if (!old || --old->holds)
		return;
	unlist(g, old);
	partner_assign(g, &old->host, NULL);
	free(old);
}

bool entry_assign_lead(struct gosskip *g, struct routing_entry **slot, const struct lead *lead)
{
	struct position at = lead_position(lead);
	struct partner *host = partner_get(g, &lead->host);
	bool own = host == &g->partners.self;
	struct routing_entry *entry = routing_find(own ? &g->places.all : &g->routing, &at);

	if (!entry && (own || !host))
		return false;
	if (!entry) {
		entry = xcalloc(1, sizeof(*entry));
		entry->at = at;
		partner_assign(g, &entry->host, host);
		entry_list(g, entry);
	}
	entry_assign(g, slot, entry);
	return true;
}

struct routing_entry *routing_after(const struct gosskip *g, const struct position *at)
{
	for (size_t i = rank(&g->routing, at); i < g->routing.count; i++) {
		if (partner_is_sound(g->routing.all[i]->host))
			return g->routing.all[i];
	}
	return NULL;
}

static struct routing_entry *at_or_before(const struct routing_table *routing,
					  const struct position *at)
{
	size_t n = rank(routing, at);

	for (size_t back = 1; back <= routing->count; back++) {
		struct routing_entry *entry =
			routing->all[(n + routing->count - back) % routing->count];

		if (partner_is_sound(entry->host))
			return entry;
	}
	return NULL;
}

struct routing_entry *routing_owner(const struct gosskip *g, const struct position *at)
{
	struct routing_entry *entry = at_or_before(&g->routing, at);
	struct routing_entry *next = entry && entry->place ? entry_alive(entry->place->next) : NULL;

	/* There is no way round a next place, even while its host is silent. */
	if (next && position_compare(at, &entry->at) &&
	    !position_between(&entry->at, at, &next->at))
		return next;
	return entry;
}

/* A key that this node has too stays here, or its hosts would pass it round. */
struct routing_entry *routing_keyed_hop(const struct gosskip *g, const struct order_key *key)
{
	struct routing_entry *own,
		*entry = at_or_before(&g->routing, &(struct position){ *key, EPOCH_END });

	if (!entry || entry->place)
		return entry;
	own = routing_find(&g->routing, &(struct position){ entry->at.key, g->node->self.epoch });
	return own ? own : entry;
}

size_t gosskip_table(const struct gosskip *g, struct keyed_hop *hops, size_t max)
{
	const struct order_key *last_key = NULL;
	u64 last_epoch = EPOCH_END;
	size_t n = 0;

	for (size_t i = 0; i < g->routing.count; i++) {
		const struct routing_entry *entry = g->routing.all[i], *hop;
		u64 epoch;

		if (!partner_is_sound(entry->host) ||
		    (last_key && !key_compare(last_key, &entry->at.key)))
			continue;
		last_key = &entry->at.key;
		hop = routing_keyed_hop(g, last_key);
		epoch = hop->place || reach_is_distant(g->node, hop->at.epoch) ? 0 : hop->at.epoch;
		if (epoch == last_epoch)
			continue;
		if (n < max)
			hops[n] = (struct keyed_hop){ *last_key, epoch };
		last_epoch = epoch;
		n++;
	}
	return n;
}
