/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Notices that a partition has ended. Claims tell a place of the parcels that passed it by on the
 * other side, but a claim dies with its place. So a node also doubts its own places when a
 * link or partner that fell silent is back, unless that node was the only one to be missed. Most of
 * a large cluster never misses a few nodes, so those announce a lapse if they have settled parcels.
 */
#ifndef OVERLAY_GOSSKIP_PARTITIONS_H
#define OVERLAY_GOSSKIP_PARTITIONS_H

#include "overlay/peers/node.h"

#define MAX_ABSENT 16

struct partitions {
	struct absence {
		u64 epoch; /* 0 once it is back */
		u64 lost_us;
		bool shared;	   /* with another node's */
		bool outnumbering; /* together they were more than the links that were left */
	} absent[MAX_ABSENT];	   /* the oldest gives way */
	unsigned int n_lost;
	u64 settled_us; /* when this node last gave a receipt, or let a parcel go on one */
	u64 merged_us;	/* when the last partition will be over, so that a new place may go live */
};

bool partitions_is_cut_off(const struct node *node);

/* For a node that knows that it has been away. */
void partitions_doubt_all(struct gosskip *g);

/* Both do nothing on a node without GosSkip. */
void partitions_on_silence(struct node *node, u64 epoch);
void partitions_on_message(struct node *node, u64 epoch);

#endif
