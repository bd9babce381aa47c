/* SPDX-License-Identifier: BSD-2-Clause */
/* Publishes lone events over the routes as they stand, with no repair, and counts who gets them. */
#ifndef SIM_TALLY_H
#define SIM_TALLY_H

#include <jansson.h>

#include "sim/cluster.h"

struct hits {
	u64 due;
	u64 reached;
};

struct reception {
	u32 wanted;
	u32 relayed;
};

struct tally {
	u64 events;
	struct hits all;
	struct hits old; /* subscribers that have been up for 10 s, of publishers that have too */
	u64 subscribers; /* first receptions */
	u64 relays;
	u64 copies;
	u64 hops;
	u64 latency_us;
	u64 direct_us;
	u64 crossings;	    /* of the events that other sites want */
	u64 other_sites;    /* that want them, summed over those events */
	u64 home_crossings; /* of the rest */
	u64 home_events;
	struct reception *by_node; /* by the node's index in the network */
	u32 n_nodes;
};

/* Draws a topic and a publisher that is online. Returns false if it finds none. */
bool tally_pick(struct cluster *cluster, u32 *topic, u32 *publisher);

void tally_events(struct tally *tally, struct cluster *cluster, u64 n);
void tally_free(struct tally *tally);

/* For a report. Null if nothing was due, so that a run which measured nothing is no success. */
json_t *hit_ratio(struct hits hits);

#endif
