/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Level 0 of the skip list: a sorted, doubly linked ring (section 3.3 of the report). A SEEK is
 * routed to the skip node whose gap holds the seeker. That one takes the seeker as its next, and
 * the seeker takes over the old next.
 *
 *   LINK    you are my next           LINKED  agreed, you are my prev
 *   UNLINK  you are my next no more   NEARER  refused, this skip node lies between us
 *   VERIFY  does this key exist?      GONE    this skip node has left
 */
#ifndef OVERLAY_GOSSKIP_LEVEL0_H
#define OVERLAY_GOSSKIP_LEVEL0_H

#include "overlay/gosskip/skip_node.h"

/* Skip nodes that join together seek in a random order, which splits a gap as quicksort would. */
#define SEEK_SHUFFLE_US (20 * MSEC)

/*
 * The next hop towards the skip node whose gap holds the position, which may be this node's own.
 * NULL if this node is not in the ring.
 */
struct routing_entry *level0_owner(const struct gosskip *g, const struct skip_position *at);

/* Adopts the seeker if it lies in a gap of this node's, and otherwise sends its SEEK on. */
void level0_route_seek(struct gosskip *g, const struct skip_descriptor *seeker, u8 hops);
void level0_send_seek(struct gosskip *g, struct neighbour *to, struct skip_descriptor seeker,
		      u8 hops);

/* Schedules a SEEK after a short wait, in which another prev may turn up. */
void level0_seek_soon(struct gosskip *g, struct skip_node *snode);

/* Makes a ring of this one skip node. */
void level0_found_ring(struct gosskip *g, struct skip_node *snode);

/* Hands the skip node's gap to its prev, and tells the neighbours that it is gone. */
void level0_leave(struct gosskip *g, struct skip_node *snode);

/* Whether the skip node has a prev and a next, and both link back to it. */
bool level0_is_linked(const struct skip_node *snode);

/*
 * Notes that publishers have been told that the skip node's gap is empty. A skip node that turns up
 * in that range later is told so, and warns its filters that they may have missed events.
 */
void level0_mark_acked(struct skip_node *snode);

/* Drops a prev or next that is gone. */
void level0_sweep(struct gosskip *g, struct skip_node *snode);

/* Repeats an unconfirmed LINK, and trusts a repaired gap in time. Returns when to look again. */
u64 level0_run(struct gosskip *g, struct skip_node *snode);

/*
 * If the routing table shows a skip node inside the gap, takes that one as the next. Such a skip
 * node is from another ring, or was dropped from this one.
 */
void level0_check_gap(struct gosskip *g, struct skip_node *snode);

/* Asks the entry's host to answer with GONE if the skip node has left. */
void level0_verify(struct gosskip *g, const struct routing_entry *entry);

bool level0_receive_link(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool level0_receive_linked(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool level0_receive_nearer(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool level0_receive_unlink(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool level0_receive_verify(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool level0_receive_gone(struct gosskip *g, struct neighbour *from, struct decoder *d);

#endif
