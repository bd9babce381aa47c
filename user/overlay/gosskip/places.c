// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/places.h"

#include <stdlib.h>

#include "overlay/gosskip/core.h"

/*
 * A place that leaves before it has settled leaves a gap that nobody is sure of for seconds, and
 * parcels wait for that. So a place outlasts its last filter.
 */
#define LINGER_US (3 * SEC)

struct place *places_find(const struct gosskip *g, const struct order_key *key)
{
	struct routing_entry *entry =
		routing_find(&g->places.all, &(struct position){ *key, g->node->self.epoch });

	return entry ? entry->place : NULL;
}

void place_wake(struct gosskip *g, struct place *place, u64 due_us)
{
	timer_advance(&g->places.timers, &place->timer, due_us);
	gosskip_wake(g, due_us);
}

void place_doubt(struct gosskip *g, struct place *place, u64 until_us)
{
	place->doubted = place->live;
	if (place->ready_us == NEVER || place->ready_us < until_us)
		place->ready_us = until_us;
	place_wake(g, place, place->ready_us);
}

static struct place *place_new(struct gosskip *g, const struct filter_template *shape,
			       const struct order_key *key)
{
	struct place *place = xcalloc(1, sizeof(*place));
	struct routing_entry *entry = xcalloc(1, sizeof(*entry));

	entry->at = (struct position){ *key, g->node->self.epoch };
	entry->place = place;
	partner_assign(g, &entry->host, &g->partners.self);
	entry_assign(g, &place->entry, entry);
	routing_insert(&g->places.all, entry);
	place->ready_us = NEVER;
	place->shape = shapes_hold(g, shape);
	(g->node->config.leaf ? leaf_proxy_enter : seek_enter)(g, place);
	return place;
}

struct gosskip_filter *places_add(struct gosskip *g, const struct filter_template *shape,
				  const struct order_key *key)
{
	struct gosskip_filter *filter = xcalloc(1, sizeof(*filter));
	struct place *place = places_find(g, key);

	filter->place = place ? place : place_new(g, shape, key);
	LIST_INSERT_HEAD(&filter->place->filters, filter, link);
	g->places.n_filters++;
	place_wake(g, filter->place, gosskip_now(g));
	return filter;
}

static void filter_free(struct gosskip *g, struct gosskip_filter *filter)
{
	partner_assign(g, &filter->leaf, NULL);
	g->places.n_filters--;
	free(filter);
}

static void place_free(struct gosskip *g, struct place *place)
{
	timer_set(&g->places.timers, &place->timer, NEVER);
	levels_free(g, place);
	entry_assign(g, &place->prev, NULL);
	entry_assign(g, &place->next, NULL);
	routing_remove(&g->places.all, place->entry);
	entry_retire(g, place->entry);
	place->entry->place = NULL;
	entry_assign(g, &place->entry, NULL);
	free(place);
}

static void leave(struct gosskip *g, struct place *place)
{
	(g->node->config.leaf ? leaf_proxy_leave : chain_leave)(g, place);
	shapes_release(g, place->shape);
	place_free(g, place);
}

void places_remove(struct gosskip *g, struct gosskip_filter *filter)
{
	struct place *place = filter->place;

	LIST_REMOVE(filter, link);
	filter_free(g, filter);
	if (!LIST_EMPTY(&place->filters))
		return;
	if (g->node->config.leaf || g->places.all.count > MAX_FILTERS) {
		leave(g, place);
		return;
	}
	place->leave_us = gosskip_now(g) + LINGER_US;
	place_wake(g, place, place->leave_us);
}

static void tell(struct gosskip *g, struct gosskip_filter *filter)
{
	bool missed = filter->live;

	filter->live = true;
	if (filter->leaf)
		leaf_proxy_tell(g, filter, missed);
	else
		(missed ? g->ops.missed : g->ops.live)(g->ctx, filter->cookie);
}

/* A node that is still joining may enter the ring before it has told anybody of the shape. */
static u64 spread_us(const struct gosskip *g, const struct known_shape *shape)
{
	return (shape->news.version ? shape->born_us : gosskip_now(g)) + SETTLE_US;
}

/* Returns when to look again. Whatever completes a place's links wakes it. */
static u64 report(struct gosskip *g, struct place *place)
{
	struct gosskip_filter *filter;

	if (gosskip_now(g) < place->ready_us)
		return place->ready_us;
	if (!place->live && !g->node->config.leaf && gosskip_now(g) < spread_us(g, place->shape))
		return spread_us(g, place->shape);
	if (!place->live && gosskip_now(g) < g->partitions.merged_us)
		return g->partitions.merged_us;
	if (g->node->config.leaf ? !place->hosted : !chain_holds(place))
		return NEVER;
	LIST_FOREACH(filter, &place->filters, link) {
		if (!filter->live || place->doubted)
			tell(g, filter);
	}
	place->live = true;
	place->doubted = false;
	return NEVER;
}

u64 places_run(struct gosskip *g)
{
	struct timer *timer;
	struct place *place;

	if (g->places.unswept) {
		g->places.unswept = false;
		places_for_each(g, place) {
			chain_sweep(g, place);
			levels_sweep(g, place);
		}
	}
	while ((timer = timers_pop(&g->places.timers, gosskip_now(g)))) {
		u64 due_us;

		place = container_of(timer, struct place, timer);
		if (LIST_EMPTY(&place->filters) && gosskip_now(g) >= place->leave_us) {
			leave(g, place);
			continue;
		}
		due_us = g->node->config.leaf ? NEVER : chain_tend(g, place);
		if (LIST_EMPTY(&place->filters))
			due_us = earlier(due_us, place->leave_us);
		place_wake(g, place, earlier(due_us, report(g, place)));
	}
	return timers_next_us(&g->places.timers);
}

void places_free(struct gosskip *g)
{
	struct gosskip_filter *filter, *next;
	struct place *place;

	places_for_each(g, place) {
		for (filter = LIST_FIRST(&place->filters); filter; filter = next) {
			next = LIST_NEXT(filter, link);
			filter_free(g, filter);
		}
		place_free(g, place);
	}
	timers_clear(&g->places.timers);
	free(g->places.all.all);
	free(g->routing.all);
}
