/* SPDX-License-Identifier: BSD-2-Clause */
/* Adds up the ways that posts take, whichever overlay or model found them. */
#ifndef SIM_SOCIAL_CENSUS_H
#define SIM_SOCIAL_CENSUS_H

#include <jansson.h>

#include "sim/ratio.h"
#include "sim/tally.h"

struct visit {
	u32 node;	/* of the workload */
	u32 parent;	/* an earlier visit */
	bool passes_by; /* its route does not deliver there */
};

/* A post's way, nearest first from its publisher. It may pass a node twice. */
struct census_tree {
	struct visit *visits;
	u32 count;
};

struct census {
	const struct workload *workload;
	u64 posts;
	struct hits hits;
	u64 relays;
	u64 hops;
	double latency_s;      /* summed over the followers */
	double last_latency_s; /* of each post's last follower, summed over the posts */
	struct census_node *nodes;
	struct arrival *arrivals; /* by visit */
};

void census_init(struct census *census, const struct workload *w, const struct options *options);
void census_free(struct census *census);
void census_add(struct census *census, u32 topic, const struct census_tree *tree);

/* For a census in which each feed of a graph has posted once. The report has max_degree already. */
void census_report(json_t *report, const struct census *census);

/* Of the nodes of a graph, on a ring of 2^64 places. */
void census_report_positions(json_t *report, const struct workload *w, const u64 *positions);

#endif
