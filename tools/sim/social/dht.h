/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The link tables of Symphony (Manku, Bawa and Raghavan) and of Bayeux (Zhuang et al.), built at
 * once from all the ids. Both route greedily, and differ in their links and their distance.
 */
#ifndef SIM_SOCIAL_DHT_H
#define SIM_SOCIAL_DHT_H

#include "sim/workload.h"

struct dht_link {
	u64 id;
	u32 node;
	u32 mark; /* the caller's */
};

struct dht_node {
	struct dht_link *links; /* that it may send on */
	u32 n_links;
	u32 degree; /* neighbours in either direction */
};

struct dht {
	const u64 *ids;
	struct dht_node *nodes;
	u32 n_nodes;
	bool by_prefix;
};

/* A ring, and so many harmonic links from each node (0 for log2 N), all used both ways. */
void dht_make_symphony(struct dht *dht, const struct workload *w, u32 n_long, struct rng *rng);

/* A link for each binary digit in which other ids first differ, which makes about log2 N. */
void dht_make_bayeux(struct dht *dht, const struct workload *w, struct rng *rng);
void dht_free(struct dht *dht);

/* The next step towards the key, or NULL at the node that is nearest to it. */
struct dht_link *dht_next(const struct dht *dht, u32 node, u64 key);

#endif
