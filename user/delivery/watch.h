/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Lets publishers fall silent. A node that is polled on a topic remembers by whom. When its route
 * later gains a hop, behind which may be subscribers who were cut off, it sends those neighbours
 * one NOTE_STALE and forgets them. The note goes back the way that the polls came, and each
 * publisher that it reaches polls again. This is the callback of a cache, as in AFS.
 */
#ifndef DELIVERY_WATCH_H
#define DELIVERY_WATCH_H

#include "delivery/stream.h"

void watch_add(struct delivery *d, u64 route, u64 poller);

/* From is the neighbour that knows already, or 0. */
void watch_fire(struct delivery *d, u64 route, u64 from);

/* Subscribers may have joined that the last survey did not reach. */
void watch_request_survey(struct delivery *d, struct stream *s);

void watch_on_route(struct delivery *d, const struct route *before, const struct route *after);

/* Until when subscribers may be on their way back, after a neighbour on the tree has gone. */
u64 watch_rejoin_us(const struct delivery *d, u64 route);

/*
 * The end of a path that leads to no subscriber has no route, whose removal would free its watch.
 * Frees those that the path has left, and returns when to be called next.
 */
u64 watches_sweep(struct delivery *d);

void watches_free(struct delivery *d);

#endif
