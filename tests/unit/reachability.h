/* SPDX-License-Identifier: BSD-2-Clause */
/* Draws networks in which not every host reaches every other, but some chain joins any two. */
#ifndef TESTS_REACHABILITY_H
#define TESTS_REACHABILITY_H

#include "base/rng.h"

#define MAX_HOSTS 64

enum topology {
	TOPOLOGY_FULL,
	TOPOLOGY_CHAIN,
	TOPOLOGY_STAR,
	TOPOLOGY_TREE,
	TOPOLOGY_SPARSE, /* a tree, and a few more pairs */
	TOPOLOGY_GROUPS, /* two groups that share the first host */
	TOPOLOGY_NAT,	 /* all but three are behind NAT, and so cannot reach each other */
	TOPOLOGIES,
};

struct reachability {
	size_t n_hosts;
	bool open[MAX_HOSTS][MAX_HOSTS];
	bool joins[MAX_HOSTS][MAX_HOSTS]; /* a host's join list: up to three that it reaches */
	bool nat[MAX_HOSTS];
};

/* The hosts that do not relay hang on to the others, and no chain passes through them. */
void reachability_draw(struct reachability *r, enum topology topology, const bool *relays,
		       size_t n_hosts, struct rng *rng);

/* Whether the host is on any join list. */
bool reachability_is_joined(const struct reachability *r, size_t host);

#endif
