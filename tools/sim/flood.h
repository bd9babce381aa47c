/* SPDX-License-Identifier: BSD-2-Clause */
/* One event's way over the nodes' route tables as they stand, by the datapath's rule. */
#ifndef SIM_FLOOD_H
#define SIM_FLOOD_H

#include "sim/network.h"

/* The publisher is in none of the counts. */
struct flood {
	u32 subscribers; /* reached */
	u32 relays;	 /* reached without subscribing */
	u32 copies;
	u32 max_hops;
	u64 hops; /* summed over the subscribers */
};

/* A lone event, over the publisher's shortcuts and the tree. Takes no time, crosses no partition.
 */
struct flood flood_tree(struct sim_node *publisher, u64 topic);

/* The same over every hop, spares included, which finds the shortest paths that a stream can have.
 */
struct flood flood_event(struct sim_node *publisher, u64 topic);

/* Whether the last flood came to the node. */
bool flood_reached(const struct sim_node *node);

#endif
