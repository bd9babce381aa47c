/* SPDX-License-Identifier: BSD-2-Clause */
/* The ring of node ids: finding and keeping a neighbour on each side, and greedy routing on it. */
#ifndef OVERLAY_RING_RING_H
#define OVERLAY_RING_RING_H

#include "overlay/peers/links.h"

#define RING_CANDIDATES 4

/* A routed message that has not arrived after so many links is dropped, and its origin retries. */
#define RING_MAX_HOPS 255

enum side {
	BEFORE,
	AFTER,
};

struct ring_candidate {
	struct contact contact; /* epoch 0 for none */
	u64 heard_us;
};

struct ring {
	struct contact neighbour[2];			      /* epoch 0 when alone */
	struct ring_candidate candidates[2][RING_CANDIDATES]; /* nearest first */
	u64 changed_us;
	bool had_neighbours;
	bool agreed;  /* both neighbours see it the same way */
	bool settled; /* whoever held this stretch of the ring before has handed it over */
	bool joined;
};

/* Grows with the shorter arc, and is never the same for two ids. */
static inline u64 ring_distance(u64 id, u64 target)
{
	u64 ahead = id - target;

	return ahead >> 63 ? ~(ahead << 1) : ahead << 1;
}

/* How far an id lies to one side of the target. */
static inline u64 ring_offset(u64 id, u64 target, enum side side)
{
	return side == AFTER ? id - target : target - id;
}

/*
 * The sound link or tunnel nearest the target from one side, or NULL if this node is nearer. It is
 * never to the name `origin`, unless that is NULL.
 */
struct link *ring_approach(const struct node *node, u64 target, enum side side, const u64 *origin);

/* Whether at most one sound link lies between this node and that id. */
bool ring_is_near(const struct node *node, u64 id);

void ring_consider(struct node *node, const struct contact *contact);

/* Sends a node this one's links that lie nearest to it. */
void ring_tell(struct node *node, const struct contact *to);

/*
 * Looks for the node next to the target on that side, among all or with `local` in this node's
 * site. The tag, from 1, comes back to small_world_found(). Returns false if this node is that one.
 */
bool ring_search(struct node *node, u64 target, enum side side, u8 tag, bool local);

/* Looks for this node's place on the ring that `via` is part of. */
void ring_join(struct node *node, const struct contact *via);

void ring_update(struct node *node);
void ring_round(struct node *node);
bool ring_receive_find(struct node *node, const struct contact *from, struct decoder *d);
bool ring_receive_nearby(struct node *node, const struct contact *from, struct decoder *d);

#endif
