/* SPDX-License-Identifier: BSD-2-Clause */
/* The links between a network's locations, which are numbers from 0. All zeroes has none. */
#ifndef SIM_WAN_H
#define SIM_WAN_H

#include "base/rng.h"

/* One direction, shared by all nodes of the two locations. It adds to the network's own faults. */
struct wan_link {
	u64 delay_us;
	double loss;
	u64 rate_mbit; /* 0 for no limit */
	u64 busy_us;   /* when its queue is empty */
};

struct wan {
	struct wan_link *links; /* a row for each location that sends */
	u32 n_locations;
};

/* Sets both directions, at any time. A pair that was never set is as near as one location. */
void wan_set(struct wan *wan, u32 a, u32 b, struct wan_link link);
void wan_free(struct wan *wan);

/* NULL within a location, and beyond those that were set. Valid until the next wan_set(). */
static inline struct wan_link *wan_between(const struct wan *wan, u32 from, u32 to)
{
	if (from == to || MAX(from, to) >= wan->n_locations)
		return NULL;
	return &wan->links[(size_t)from * wan->n_locations + to];
}

/* Returns when the datagram has left the link's queue, or NEVER if it is lost. Link may be NULL. */
u64 wan_pass(struct wan_link *link, struct rng *rng, size_t len, u64 now_us);

#endif
