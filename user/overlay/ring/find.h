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

/* A FIND message: it travels to the node that is nearest `target` on `side` of it. */
struct ring_find {
	struct contact origin;
	u64 target;
	u8 side;
	u8 tag; /* 0 to find a ring neighbour, or else the number of a small-world link, from 1 */
	u8 hops;
	bool local; /* the search stays in the origin's site */

	/* With tag 0: the nodes passed before the sender, latest first, to lay a tunnel along. */
	struct waypoints back;
};

/* How far an id lies to one side of the target. */
static inline u64 ring_offset(u64 id, u64 target, enum side side)
{
	return side == AFTER ? id - target : target - id;
}

/* The mean distance from an id to the two ids beside it. Never 0. */
static inline u64 ring_mean_gap(u64 before, u64 id, u64 after)
{
	return (after - id) / 2 + (id - before) / 2 + 1;
}

/* The sound link or tunnel that is nearest this node on one side, or NULL if there is none. */
struct link *ring_nearest_link(const struct node *node, enum side side);

/* The sound link or tunnel nearest the target on one side of it, or NULL if this node is nearer. */
struct link *ring_next_hop(const struct node *node, u64 target, enum side side);

/*
 * Looks for the node next to the target on that side, among all nodes or, with `local`, in this
 * node's site. The answer goes to small_world_found() with the tag. Returns false, and sends
 * nothing, if no link is nearer the target than this node.
 */
bool ring_search(struct node *node, u64 target, enum side side, u8 tag, bool local);

/* Both look for this node's neighbour on the ring that `via` is on. A join picks a random side. */
void ring_join(struct node *node, const struct contact *via);
void ring_find_neighbour(struct node *node, const struct contact *via, enum side side);

bool get_find(struct decoder *d, struct ring_find *find, const struct contact *from);

/* Passes the search on towards its target. Returns false if it ends at this node. */
bool ring_forward_find(struct node *node, struct ring_find *find, const struct contact *from);

#endif
