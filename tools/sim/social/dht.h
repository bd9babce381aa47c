/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The link tables of Symphony (Manku, Bawa and Raghavan) and of Bayeux (Zhuang et al.), built at
 * once from all the ids. Symphony routes greedily with a lookahead of one hop. Bayeux routes as
 * Tapestry does, one digit of the key at a time.
 */
#ifndef SIM_SOCIAL_DHT_H
#define SIM_SOCIAL_DHT_H

#include "sim/workload.h"

struct dht_link {
	u64 id;
	u32 node;
	u32 mark; /* the caller's */
	u8 level; /* in Tapestry, the first digit in which the ids differ */
	u8 digit; /* and the other id's digit there */
};

struct dht_node {
	struct dht_link *links; /* that it may send on */
	u32 n_links;
};

struct dht {
	const u64 *ids;
	struct dht_node *nodes;
	u32 n_nodes;
	u32 base; /* of Tapestry's digits, or 0 for Symphony */
};

/* A ring, and so many harmonic links from each node (0 for log2 N), all used both ways. */
void dht_make_symphony(struct dht *dht, const struct workload *w, u32 n_long, struct rng *rng);

/*
 * A link for each other value of each digit that some id has after the node's own prefix. The base
 * is the one that gives a node about as many links as Symphony has by default.
 */
void dht_make_bayeux(struct dht *dht, const struct workload *w, struct rng *rng);
void dht_free(struct dht *dht);

/* The next step towards the key, or NULL at the node that stands in for it. */
struct dht_link *dht_next(const struct dht *dht, u32 node, u64 key);

#endif
