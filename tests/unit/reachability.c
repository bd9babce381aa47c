// SPDX-License-Identifier: BSD-2-Clause
#include "reachability.h"

#include <string.h>

#define JOIN_NODES 3

/* Hosts come one by one, and each reaches at least one relay that came before it. */
struct growth {
	struct reachability *r;
	struct rng *rng;
	size_t relays[MAX_HOSTS];
	size_t n_relays;
};

static void connect_pair(struct reachability *r, size_t a, size_t b)
{
	r->open[a][b] = r->open[b][a] = true;
}

static size_t any_relay(struct growth *g)
{
	return g->relays[rng_below(g->rng, g->n_relays)];
}

static void attach(struct growth *g, enum topology topology, size_t host)
{
	struct reachability *r = g->r;

	switch (topology) {
	case TOPOLOGY_CHAIN:
		connect_pair(r, host, g->relays[g->n_relays - 1]);
		break;
	case TOPOLOGY_STAR:
		connect_pair(r, host, g->relays[0]);
		break;
	case TOPOLOGY_SPARSE:
		connect_pair(r, host, any_relay(g));
		/* fallthrough */
	case TOPOLOGY_TREE:
		connect_pair(r, host, any_relay(g));
		break;
	default:
		r->nat[host] = topology == TOPOLOGY_NAT && host >= JOIN_NODES;
		for (size_t other = 0; other < host; other++) {
			if ((topology != TOPOLOGY_GROUPS || !other || other % 2 == host % 2) &&
			    !(r->nat[host] && r->nat[other]))
				connect_pair(r, host, other);
		}
	}
}

void reachability_draw(struct reachability *r, enum topology topology, const bool *relays,
		       size_t n_hosts, struct rng *rng)
{
	struct growth g = { r, rng, { 0 }, 1 };

	memset(r, 0, sizeof(*r));
	r->n_hosts = n_hosts;
	for (size_t host = 1; host < n_hosts; host++) {
		attach(&g, topology, host);
		if (relays[host])
			g.relays[g.n_relays++] = host;
	}
	for (size_t host = 0; host < n_hosts; host++) {
		for (size_t i = 0, n = 0; i < g.n_relays && n < JOIN_NODES; i++) {
			size_t seed = g.relays[i];

			r->joins[host][seed] =
				r->open[host][seed] && !r->nat[seed] &&
				(seed < host || (seed < JOIN_NODES && host < JOIN_NODES));
			n += r->joins[host][seed];
		}
	}
}

bool reachability_is_joined(const struct reachability *r, size_t host)
{
	for (size_t other = 0; other < r->n_hosts; other++) {
		if (r->joins[other][host])
			return true;
	}
	return false;
}
