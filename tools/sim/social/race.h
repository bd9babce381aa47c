/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The copies of one post on their way through a static model. They take as long as in a simulated
 * cluster, so each node passes on the copy that really comes first.
 */
#ifndef SIM_SOCIAL_RACE_H
#define SIM_SOCIAL_RACE_H

#include "sim/queue.h"
#include "sim/social/census.h"

struct race_copy {
	struct visit visit; /* that it makes if it is the first */
	u32 key;	    /* the model's own name for the receiver */
};

/* Sends a copy to the node from the tree's last visit, which took place at now_us. */
static inline void race_send(struct timers *race, const struct census_tree *tree, u64 now_us,
			     u32 node, u32 key)
{
	struct race_copy copy = { { node, tree->count - 1, false }, key };
	u32 from = tree->visits[tree->count - 1].node;

	queue_push(race, now_us + pair_latency_us(CLUSTER_LATENCY_US, from, node),
		   xmemdup(&copy, sizeof(copy)));
}

/* Takes the next copy to arrive, and moves the time on. Frees the race once there is none. */
static inline bool race_next(struct timers *race, struct race_copy *copy, u64 *now_us)
{
	struct race_copy *next = queue_pop(race, NEVER, now_us);

	if (!next) {
		queue_free(race);
		return false;
	}
	*copy = *next;
	free(next);
	return true;
}

#endif
