// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/spots.h"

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
static size_t rank(const struct spots *spots, const struct position *at)
{
	size_t low = 0, high = spots->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (position_below(at, &spots->all[middle]->at))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

struct spot *spots_find(const struct spots *spots, const struct position *at)
{
	size_t n = rank(spots, at);

	return n && !position_compare(&spots->all[n - 1]->at, at) ? spots->all[n - 1] : NULL;
}

void spots_insert(struct spots *spots, struct spot *spot)
{
	size_t n = rank(spots, &spot->at);

	if (spots->count == spots->size) {
		spots->size = 2 * spots->size + 4;
		spots->all = xreallocarray(spots->all, spots->size, sizeof(struct spot *));
	}
	memmove(spots->all + n + 1, spots->all + n, (spots->count++ - n) * sizeof(struct spot *));
	spots->all[n] = spot;
}

void spots_remove(struct spots *spots, const struct spot *spot)
{
	size_t n = rank(spots, &spot->at);

	memmove(spots->all + n - 1, spots->all + n, (spots->count-- - n) * sizeof(struct spot *));
}

void spot_list(struct gosskip *g, struct spot *spot)
{
	if (spot->listed)
		return;
	spots_insert(&g->spots, spot);
	spot->listed = true;
	g->table_version++;
}

static void unlist(struct gosskip *g, struct spot *spot)
{
	if (!spot->listed)
		return;
	spots_remove(&g->spots, spot);
	spot->listed = false;
	g->table_version++;
}

void spot_retire(struct gosskip *g, struct spot *spot)
{
	unlist(g, spot);
	spot->gone = g->places.unswept = true;
	gosskip_wake(g, gosskip_now(g));
}

void spots_retire_host(struct gosskip *g, const struct partner *host)
{
	struct spots *spots = &g->spots;
	size_t kept = 0;

	for (size_t i = 0; i < spots->count; i++) {
		struct spot *spot = spots->all[i];

		if (spot->host == host) {
			spot->listed = false;
			spot_retire(g, spot);
		} else {
			spots->all[kept++] = spot;
		}
	}
	g->table_version += kept != spots->count;
	spots->count = kept;
}

void spot_assign(struct gosskip *g, struct spot **slot, struct spot *spot)
{
	struct spot *old = *slot;

	*slot = spot;
	if (spot)
		spot->holds++;
	if (!old || --old->holds)
		return;
	unlist(g, old);
	partner_assign(g, &old->host, NULL);
	free(old);
}

bool spot_assign_lead(struct gosskip *g, struct spot **slot, const struct lead *lead)
{
	struct position at = lead_position(lead);
	struct partner *host = partner_get(g, &lead->host);
	bool own = host == &g->partners.self;
	struct spot *spot = spots_find(own ? &g->places.all : &g->spots, &at);

	if (!spot && (own || !host))
		return false;
	if (!spot) {
		spot = xcalloc(1, sizeof(*spot));
		spot->at = at;
		partner_assign(g, &spot->host, host);
		spot_list(g, spot);
	}
	spot_assign(g, slot, spot);
	return true;
}

struct spot *spots_after(const struct gosskip *g, const struct position *at)
{
	for (size_t i = rank(&g->spots, at); i < g->spots.count; i++) {
		if (partner_is_sound(g->spots.all[i]->host))
			return g->spots.all[i];
	}
	return NULL;
}

static struct spot *at_or_before(const struct spots *spots, const struct position *at)
{
	size_t n = rank(spots, at);

	for (size_t back = 1; back <= spots->count; back++) {
		struct spot *spot = spots->all[(n + spots->count - back) % spots->count];

		if (partner_is_sound(spot->host))
			return spot;
	}
	return NULL;
}

struct spot *spots_owner(const struct gosskip *g, const struct position *at)
{
	struct spot *spot = at_or_before(&g->spots, at);
	struct spot *next = spot && spot->place ? spot_alive(spot->place->next) : NULL;

	/* There is no way round a next place, even while its host is silent. */
	if (next && position_compare(at, &spot->at) && !position_between(&spot->at, at, &next->at))
		return next;
	return spot;
}

/* A key that this node has too stays here, or its hosts would pass it round. */
struct spot *spots_keyed_hop(const struct gosskip *g, const struct order_key *key)
{
	struct spot *own, *spot = at_or_before(&g->spots, &(struct position){ *key, EPOCH_END });

	if (!spot || spot->place)
		return spot;
	own = spots_find(&g->spots, &(struct position){ spot->at.key, g->node->self.epoch });
	return own ? own : spot;
}

size_t gosskip_table(const struct gosskip *g, struct keyed_hop *hops, size_t max)
{
	const struct order_key *last_key = NULL;
	u64 last_epoch = EPOCH_END;
	size_t n = 0;

	for (size_t i = 0; i < g->spots.count; i++) {
		const struct spot *spot = g->spots.all[i], *hop;
		u64 epoch;

		if (!partner_is_sound(spot->host) ||
		    (last_key && !key_compare(last_key, &spot->at.key)))
			continue;
		last_key = &spot->at.key;
		hop = spots_keyed_hop(g, last_key);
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
