/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One event's way over the nodes' route tables as they stand, by the datapath's rule. A node
 * takes the copy that arrives first. The network's clock stands still meanwhile.
 */
#ifndef SIM_FLOOD_H
#define SIM_FLOOD_H

#include "sim/network.h"

/* The publisher is in none of the counts. */
struct flood {
	u32 subscribers; /* reached */
	u32 relays;	 /* reached without subscribing */
	u32 copies;
	u32 crossings; /* the copies between locations */
	u32 max_hops;

	/* Summed over the subscribers. */
	u64 hops;
	u64 latency_us;
	u64 direct_us; /* had the publisher sent to each itself */
};

/* A lone event, over the publisher's shortcuts and the tree. It crosses no partition. */
struct flood flood_tree(struct sim_node *publisher, u64 topic);

/* The same over every hop, spares included, which finds the quickest paths for a stream. */
struct flood flood_event(struct sim_node *publisher, u64 topic);

/* Whether the last flood came to the node. */
bool flood_reached(const struct sim_node *node);

#endif
