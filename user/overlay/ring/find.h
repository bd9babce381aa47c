/* SPDX-License-Identifier: BSD-2-Clause */
/* Greedy routing on the ring of node ids, and the search for the node that lies next to an id. */
#ifndef OVERLAY_RING_FIND_H
#define OVERLAY_RING_FIND_H

#include "overlay/peers/links.h"
#include "overlay/peers/reach.h"

/* A routed message that has not arrived after so many links is dropped, and its origin retries. */
#define RING_MAX_HOPS 255

enum side {
	BEFORE,
	AFTER,
};

struct ring_find {
	struct contact origin;
	u64 target;
	u8 side;
	u8 tag;
	u8 hops;
	bool local; /* it stays in the site */

	/* Only of a search for the ring: the last nodes passed before the sender, the latest first.
	 */
	struct waypoints back;
};

/* How far an id lies to one side of the target. */
static inline u64 ring_offset(u64 id, u64 target, enum side side)
{
	return side == AFTER ? id - target : target - id;
}

/*
 * The sound link or tunnel whose offset from the target on that side is the least, and less than
 * `least`. It is not to the id `except`, if given, and with `local` it is in this node's site.
 */
struct link *ring_nearest_link(const struct node *node, u64 target, enum side side, u64 least,
			       const u64 *except, bool local);

/*
 * The sound link or tunnel nearest the target from one side, or NULL if this node is nearer. It is
 * never to the name `origin`, unless that is NULL.
 */
struct link *ring_approach(const struct node *node, u64 target, enum side side, const u64 *origin);

/*
 * Looks for the node next to the target on that side, among all or with `local` in this node's
 * site. The tag, from 1, comes back to small_world_found(). Returns false if this node is that one.
 */
bool ring_search(struct node *node, u64 target, enum side side, u8 tag, bool local);

/* Looks for this node's place on the ring that `via` is part of. */
void ring_join(struct node *node, const struct contact *via);
void ring_find_neighbour(struct node *node, const struct contact *via, enum side side);

bool get_find(struct decoder *d, struct ring_find *find, const struct contact *from);

/* Passes the search on towards its target. Returns false if it ends at this node. */
bool ring_forward_find(struct node *node, struct ring_find *find, const struct contact *from);

#endif
