/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Small-world links (Vitis, section III-A1, after Symphony). Their lengths on the ring are drawn
 * from a harmonic distribution, so that a greedy lookup takes few hops.
 */
#ifndef OVERLAY_RING_SMALL_WORLD_H
#define OVERLAY_RING_SMALL_WORLD_H

#include "base/contact.h"

struct node;

struct small_world_link {
	u64 epoch;	/* 0 for none */
	u64 gap;	/* between nodes when the link was drawn: a measure of the cluster's size */
	u64 next_round; /* before which it is not drawn again */
	u8 draws;	/* since the link was last up */
	bool searching;
};

struct small_world {
	struct small_world_link *links;
	unsigned int count;
	u64 first_draw_us;
	bool drawn;
	bool navigable; /* the first links are up or have had their time, so lookups may start */
};

void small_world_init(struct node *node);
void small_world_free(struct node *node);

/* Draws the first links as soon as the node has joined. */
void small_world_update(struct node *node);
void small_world_round(struct node *node);

/* The search that ring_search() began with this tag has ended at the contact. */
void small_world_found(struct node *node, u8 tag, const struct contact *contact);

#endif
