/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The ring of node ids, which makes all lookups for one id end at the same node (Vitis, section
 * III-A1). This module finds and keeps a node's neighbour on each side. It calls small_world and
 * names, and those and site_links route their messages with find.
 */
#ifndef OVERLAY_RING_RING_H
#define OVERLAY_RING_RING_H

#include "overlay/ring/find.h"

#define RING_CANDIDATES 4

struct ring_candidate {
	struct contact contact; /* epoch 0 for none */
	u64 heard_us;
};

struct ring {
	struct contact neighbour[2];			      /* epoch 0 when alone */
	struct ring_candidate candidates[2][RING_CANDIDATES]; /* nearest first */
	u64 changed_us;					      /* when a neighbour last changed */
	bool had_neighbours;
	bool agreed;  /* both neighbours name this node as theirs */
	bool settled; /* paths have had time to move here, so this may be a rendezvous node */
	bool joined;  /* the node has found its place on the ring; never unset */
};

/* Tells another node which of this node's neighbours lie nearest to it on the ring. */
void ring_tell(struct node *node, const struct contact *to);

/* Takes the nearest links as ring neighbours, and opens links to candidates that are nearer. */
void ring_update(struct node *node);
void ring_round(struct node *node);
bool ring_receive_find(struct node *node, const struct contact *from, struct decoder *d);
bool ring_receive_samples(struct node *node, const struct contact *from, struct decoder *d);
bool ring_receive_nearby(struct node *node, const struct contact *from, struct decoder *d);

#endif
