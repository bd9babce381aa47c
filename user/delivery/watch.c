// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/watch.h"

#include <stdlib.h>

#include "delivery/outbox.h"
#include "delivery/peers.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

/* A watch with this many pollers fires early, as in a full table. That only costs extra polls. */
#define MAX_POLLERS VINE_MAX_PEERS

/* The time that the nodes below a neighbour that has gone get to find another parent. */
#define REJOIN_US SEC

/* A leaf waits this long for its only parent to restart, and then for that one's other leaves. */
#define ORPHAN_US (10 * SEC)
#define OTHER_LEAVES_US (5 * SEC)

#define SWEEP_US (30 * SEC)

struct watch {
	TAILQ_ENTRY(watch) link;
	u64 route;
	u64 rejoin_us;
	u64 *pollers;
	size_t n_pollers;
};

static void watch_free(struct delivery *d, struct watch *watch)
{
	TAILQ_REMOVE(&d->watches_by_use, watch, link);
	free(watch->pollers);
	free(map_del(&d->watches, watch->route));
}

static void tell_pollers(struct delivery *d, struct watch *watch, u64 but)
{
	size_t kept = 0;

	for (size_t i = 0; i < watch->n_pollers; i++) {
		if (watch->pollers[i] == but)
			watch->pollers[kept++] = but;
		else
			peers_send(d, watch->pollers[i],
				   &(struct control_frame){ .type = CONTROL_STALE,
							    .id = watch->route },
				   true);
	}
	watch->n_pollers = kept;
}

static struct watch *watch_get(struct delivery *d, u64 route)
{
	struct watch *watch = map_get(&d->watches, route), *oldest;

	d->sweep_us = earlier(d->sweep_us, d->now_us + SWEEP_US);
	if (watch) {
		TAILQ_REMOVE(&d->watches_by_use, watch, link);
	} else {
		if (d->watches.count == d->limits.watches) {
			oldest = TAILQ_FIRST(&d->watches_by_use);
			tell_pollers(d, oldest, 0);
			watch_free(d, oldest);
		}
		watch = xcalloc(1, sizeof(*watch));
		watch->route = route;
		map_put(&d->watches, route, watch);
	}
	TAILQ_INSERT_TAIL(&d->watches_by_use, watch, link);
	return watch;
}

void watch_add(struct delivery *d, u64 route, u64 poller)
{
	struct watch *watch = watch_get(d, route);

	for (size_t i = 0; i < watch->n_pollers; i++) {
		if (watch->pollers[i] == poller)
			return;
	}
	if (watch->n_pollers == MAX_POLLERS)
		tell_pollers(d, watch, 0);
	watch->pollers = xreallocarray(watch->pollers, watch->n_pollers + 1, sizeof(poller));
	watch->pollers[watch->n_pollers++] = poller;
}

void watch_request_survey(struct delivery *d, struct stream *s)
{
	s->writer->poller.stale = s->outbox->sent > 0;
	s->writer->wanted = true;
	stream_wake(d, s);
}

void watch_fire(struct delivery *d, u64 route, u64 from)
{
	const struct topic *topic = map_get(&d->topics, route);
	struct watch *watch = map_get(&d->watches, route);

	if (topic && topic_is_publishing(topic))
		watch_request_survey(d, topic->own);
	if (!watch)
		return;
	tell_pollers(d, watch, from);
	if (!watch->n_pollers && d->now_us >= watch->rejoin_us)
		watch_free(d, watch);
}

static bool has_gained(const struct route *before, const struct route *after)
{
	for (size_t i = 0; i < after->n_hops; i++) {
		if (!route_has_hop(before, after->hops[i]))
			return true;
	}
	return after->local && !before->local;
}

/* Whether a hop has gone with its link. A child that only moves finds its new parent first. */
static bool has_lost_link(struct delivery *d, const struct route *before, const struct route *after)
{
	for (size_t i = 0; i < before->n_hops; i++) {
		if (!route_has_hop(after, before->hops[i]) &&
		    !d->ops->is_linked(d->ctx, before->hops[i]))
			return true;
	}
	return false;
}

void watch_on_route(struct delivery *d, const struct route *before, const struct route *after)
{
	bool broken = has_lost_link(d, before, after);
	u64 id = after->key.id;

	if (broken)
		watch_get(d, id)->rejoin_us =
			d->now_us + (d->leaf && !after->n_hops ? ORPHAN_US : REJOIN_US);
	else if (d->leaf && !before->n_hops && after->n_hops && d->now_us < watch_rejoin_us(d, id))
		watch_get(d, id)->rejoin_us = d->now_us + OTHER_LEAVES_US;

	/* The watch also fires when this node leaves the tree, as nothing else would free it. */
	if (broken || has_gained(before, after) || (!after->n_all && !after->local))
		watch_fire(d, id, 0);
}

u64 watch_rejoin_us(const struct delivery *d, u64 route)
{
	const struct watch *watch = map_get(&d->watches, route);

	return watch ? watch->rejoin_us : 0;
}

u64 watches_sweep(struct delivery *d)
{
	struct watch *watch;

	if (d->now_us < d->sweep_us)
		return d->sweep_us;
	d->sweep_us = NEVER;
	map_for_each(&d->watches, watch) {
		if (routes_find(d->routes, (struct route_key){ watch->route, 0 }))
			continue;
		if (d->ops->is_on_tree(d->ctx, watch->route) || d->now_us < watch->rejoin_us) {
			d->sweep_us = d->now_us + SWEEP_US;
			continue;
		}
		tell_pollers(d, watch, 0);
		watch_free(d, watch);
	}
	return d->sweep_us;
}

void watches_free(struct delivery *d)
{
	struct watch *watch;

	map_for_each(&d->watches, watch)
		watch_free(d, watch);
	map_clear(&d->watches);
}
