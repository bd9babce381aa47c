// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/seek.h"

#include "overlay/gosskip/core.h"

/* Places that come together seek in a random order, which splits a gap as quicksort would. */
#define SHUFFLE_US (20 * MSEC)

/* A place that has lost its prev waits so long for another before it seeks. */
#define PATIENCE_US (30 * MSEC)
#define SEEK_MAX_DOUBLINGS 4
#define CHECK_EVERY_ROUNDS 64

void seek_send(struct gosskip *g, struct partner *to, struct lead seeker, u8 hops)
{
	RECORD(record, RECORD_SEEK);

	put_u8(&record, hops);
	put_lead(&record, seeker, NULL);
	partner_send(g, to, &record);
}

static struct partner *way_in(struct gosskip *g)
{
	const struct contact *contact = shapes_way_in(g);

	return contact ? partner_get(g, contact) : NULL;
}

void seek_route(struct gosskip *g, const struct lead *seeker, u8 hops)
{
	struct position before = { seeker->key, seeker->host.epoch - 1 };
	struct routing_entry *owner = routing_owner(g, &before);

	if (owner && owner->place && owner->listed)
		chain_adopt(g, owner->place, seeker);
	else if (hops < UINT8_MAX)
		seek_send(g, owner ? owner->host : way_in(g), *seeker, hops + 1);
}

bool seek_receive(struct gosskip *g, struct partner *from, struct decoder *d)
{
	u8 hops = get_u8(d);
	struct lead seeker;

	get_lead(d, &seeker, NULL, from);
	if (d->bad)
		return false;
	seek_route(g, &seeker, hops);
	return true;
}

bool seek_receive_meet(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct order_key key;
	struct place *place;

	get_key(d, &key, NULL);
	if (d->bad)
		return false;
	place = places_find(g, &key);
	if (place)
		seek_send(g, from, lead_of(place->entry), 0);
	return true;
}

void seek_enter(struct gosskip *g, struct place *place)
{
	place->seek_us = gosskip_now(g) + rng_below(&g->node->rng, SHUFFLE_US);
}

void seek_soon(struct gosskip *g, struct place *place)
{
	place->seeks = 0;
	place->seek_us = gosskip_now(g) + PATIENCE_US + rng_below(&g->node->rng, SHUFFLE_US);
	place_wake(g, place, place->seek_us);
}

/* Every other try starts elsewhere, in case what this node knows leads nowhere. */
void seek_try(struct gosskip *g, struct place *place)
{
	struct partner *via = !g->routing.count || place->seeks % 2 ? way_in(g) : NULL;
	struct lead self = lead_of(place->entry);
	unsigned int doublings = MIN(place->seeks, SEEK_MAX_DOUBLINGS);

	if (!g->routing.count && shapes_may_found(g)) {
		chain_found(g, place);
	} else if (via) {
		if (via->records.n_queued < 16 * PARTNER_BUSY)
			seek_send(g, via, self, 0);
	} else if (g->routing.count) {
		seek_route(g, &self, 0);
	} else {
		seek_soon(g, place);
		return;
	}
	place->seeks++;
	place->seek_us = gosskip_now(g) + (rounds_us(g->node, 0.5) << doublings) +
			 rng_below(&g->node->rng, SHUFFLE_US);
}

void seek_check(struct gosskip *g, const struct contact *via)
{
	const struct routing_table *own = &g->places.all;
	const struct routing_entry *entry;

	if (!own->count || !via || g->node->config.leaf)
		return;
	entry = own->all[rng_below(&g->node->rng, own->count)];
	seek_send(g, partner_get(g, via), lead_of(entry), 0);
}

void seek_round(struct gosskip *g)
{
	const struct link *link;

	if (g->places.checks_owed) {
		g->places.checks_owed--;
		seek_check(g, shapes_way_in(g));
	} else if (g->routing.count && !rng_below(&g->node->rng, CHECK_EVERY_ROUNDS)) {
		link = links_random(g->node, false);
		seek_check(g, link ? &link->contact : NULL);
	}
}
