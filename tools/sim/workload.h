/* SPDX-License-Identifier: BSD-2-Clause */
/* Who subscribes to what, and where events are published. Nodes and topics are numbers from 0. */
#ifndef SIM_WORKLOAD_H
#define SIM_WORKLOAD_H

#include "base/rng.h"
#include "sim/options.h"

/* A list of numbers for each of several keys. */
struct lists {
	size_t *starts;
	u32 *items;
};

static inline u32 lists_count(const struct lists *lists, u32 key)
{
	return (u32)(lists->starts[key + 1] - lists->starts[key]);
}

static inline const u32 *lists_of(const struct lists *lists, u32 key)
{
	return lists->items + lists->starts[key];
}

struct workload {
	u32 n_nodes;
	u32 n_topics;
	size_t n_subscriptions;
	struct lists topics_of;
	struct lists subscribers_of;
	u64 *node_ids;
	u64 *topic_ids;

	/* A topic that has no name from a file is named by its number. */
	char **topic_names;

	/* In a graph, topic n is node n's. Otherwise any subscriber of a topic publishes on it. */
	bool is_graph;
	bool has_feeds; /* and is its feed */
	size_t n_edges;

	bool skewed;
	double *cumulative; /* the share of events on the topics up to each; none without readers */
};

/* A synthetic workload gets that many nodes. Logs why it fails. */
int workload_make(struct workload *w, const struct options *options, u32 synthetic_nodes);
void workload_free(struct workload *w);

double workload_share(const struct workload *w, u32 topic);

struct topic_name {
	char s[VINE_MAX_TOPIC + 1];
};

struct topic_name workload_topic_name(const struct workload *w, u32 topic);

/* Draws a topic by its rate. Returns false if no topic has anyone to hear it. */
bool workload_draw(const struct workload *w, struct rng *rng, u32 *topic);

#endif
