/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Tells publishers when a topic's tree changes, so that a quiet stream need not keep polling. A
 * node that is polled on a topic remembers by whom. When its route later gains a hop, behind which
 * may be subscribers who were cut off, it sends those neighbours one CONTROL_STALE and forgets
 * them. The frame goes back the way that the polls came, and each publisher that it reaches surveys
 * again. This works like a cache callback in AFS.
 */
#ifndef DELIVERY_WATCH_H
#define DELIVERY_WATCH_H

#include "delivery/stream.h"

void watch_add(struct delivery *d, u64 route, u64 poller);

/* Tells the route's pollers and our own writer that the tree has changed, except `from` (or 0). */
void watch_fire(struct delivery *d, u64 route, u64 from);

/* Makes the stream's writer survey again, as the last survey may have missed some subscribers. */
void watch_request_survey(struct delivery *d, struct stream *s);

void watch_on_route(struct delivery *d, const struct route *before, const struct route *after);

/* Until when subscribers may be finding a new parent, after a neighbour on the tree has gone. */
u64 watch_rejoin_us(const struct delivery *d, u64 route);

/*
 * A watch is normally freed when its route is removed, but the last node on a path without
 * subscribers has no route. This frees such watches once the overlay has left the topic's tree.
 * Returns when to be called next.
 */
u64 watches_sweep(struct delivery *d);

void watches_free(struct delivery *d);

#endif
