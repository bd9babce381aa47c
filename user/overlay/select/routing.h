/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Chooses the neighbour to ask for a feed, from the lookahead set (section III-E). The choice is a
 * guess, which maintenance.c puts to the test.
 */
#ifndef OVERLAY_SELECT_ROUTING_H
#define OVERLAY_SELECT_ROUTING_H

#include "overlay/select/feed.h"
#include "overlay/select/friend.h"

/*
 * For a follower that has the owner's lookahead. Paths with more than one node between the two are
 * searched for only if they could cost less than the ceiling.
 */
struct feed_hop routing_to_owner(const struct select *s, const struct friend *owner, u8 ceiling);

/* For a relay, which continues in the mode that its child asked for, or else along the ring. */
struct feed_hop routing_onward(const struct select *s, u64 feed, struct routing_mode mode);

/*
 * The daemon's way to a distant owner: aims for the one of the owner's neighbours whose id is
 * nearest to a node within two hops of this one.
 */
struct feed_hop routing_by_lookahead(const struct select *s, const struct friend *owner);

#endif
