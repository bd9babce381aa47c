/* SPDX-License-Identifier: BSD-2-Clause */
/* Long links at harmonically distributed distances, which make the ring navigable (Symphony). */
#ifndef OVERLAY_RING_SMALL_WORLD_H
#define OVERLAY_RING_SMALL_WORLD_H

#include "base/contact.h"

struct node;

struct long_link {
	u64 epoch; /* 0 for none */
	u64 gap; /* between ring neighbours when it was drawn, which says how many nodes there were
		  */
	u64 next_round;
	u8 draws; /* since it last held */
	bool searching;
};

struct small_world {
	struct long_link *links;
	unsigned int count;
	u64 first_draw_us;
	bool drawn;
	bool navigable; /* the first draws have had their chance, so lookups need not crawl round
			   the ring */
};

void small_world_init(struct node *node);
void small_world_free(struct node *node);

/* Draws the first links as soon as the node has joined. */
void small_world_update(struct node *node);
void small_world_round(struct node *node);
void small_world_found(struct node *node, u8 tag, const struct contact *contact);

#endif
