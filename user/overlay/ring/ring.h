/* SPDX-License-Identifier: BSD-2-Clause */
/* The ring of node ids: finding and keeping a neighbour on each side. */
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
	u64 changed_us;
	bool had_neighbours;
	bool agreed;  /* both neighbours see it the same way */
	bool settled; /* whoever held this stretch of the ring before has handed it over */
	bool joined;
};

/* Sends a node this one's links that lie nearest to it. */
void ring_tell(struct node *node, const struct contact *to);

void ring_update(struct node *node);
void ring_round(struct node *node);
bool ring_receive_find(struct node *node, const struct contact *from, struct decoder *d);
bool ring_receive_samples(struct node *node, const struct contact *from, struct decoder *d);
bool ring_receive_nearby(struct node *node, const struct contact *from, struct decoder *d);

#endif
