/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Where a publisher's messages enter the ring. A node in the ring uses its routing table, a leaf
 * uses its parent, and any other node picks a neighbour that is in the ring.
 */
#ifndef OVERLAY_GOSSKIP_FIRST_HOP_H
#define OVERLAY_GOSSKIP_FIRST_HOP_H

#include "overlay/gosskip/neighbours.h"

struct first_hop {
	struct neighbour *via; /* the neighbour that a node outside the ring has picked */
	bool is_holder;	       /* it was picked for being a lease holder */
	u64 used_us;
};

/*
 * Returns whether messages can leave now. A relay has to wait until it knows its own address, to
 * which acks are sent. Sets *hop, to NULL if the routing table is to be used.
 */
bool first_hop_find(struct gosskip *g, const struct contact **hop);

/* The host of a random routing entry, whose table may be better than this node's. May be NULL. */
const struct contact *first_hop_detour(struct gosskip *g);

/*
 * All publishers start at the same lease holder. To spread the load, each moves once, to a node
 * that has sent it acks. The caller must have no transfer under way, or events would be reordered.
 */
void first_hop_move(struct gosskip *g, const struct contact *to);

/* Tries keep failing, so drops the neighbour unless it is still the best entry point. */
void first_hop_reconsider(struct gosskip *g);

/* Drops a neighbour that has not been used for a while, which ends its heartbeats. */
void first_hop_expire(struct gosskip *g);
void first_hop_free(struct gosskip *g);

#endif
