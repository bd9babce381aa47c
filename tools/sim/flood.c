// SPDX-License-Identifier: BSD-2-Clause
#include "sim/flood.h"

bool flood_reached(const struct sim_node *node)
{
	return node->flood == node->network->floods;
}

static void reach(struct sim_node *node, struct sim_node *from)
{
	node->flood = node->network->floods;
	node->flood_from = from;
	node->flood_hops = from ? from->flood_hops + 1 : 0;
	node->flood_next = NULL;
}

/* Appends the nodes that are reached first from this one, and returns the new last. */
static struct sim_node *forward(struct sim_node *node, const u64 *hops, u16 n_hops,
				struct sim_node *last, struct flood *flood)
{
	for (u16 i = 0; i < n_hops; i++) {
		struct sim_node *to = network_node(node->network, hops[i]);

		if (!to || to == node->flood_from)
			continue;
		flood->copies++;
		if (node->network->flood_loss > 0 &&
		    rng_unit(&node->network->rng) < node->network->flood_loss)
			continue;
		if (flood_reached(to) || !network_connects(node, to) ||
		    (!to->overlay && !to->routes.routes.count))
			continue;
		reach(to, node);
		last->flood_next = to;
		last = to;
	}
	return last;
}

static u16 hops_taken(const struct route *route, bool publishes, bool whole_mesh)
{
	if (whole_mesh)
		return route->n_all;
	return publishes ? route->n_first : route->n_hops;
}

static struct flood spread(struct sim_node *publisher, u64 topic, bool whole_mesh)
{
	struct sim_node *last = publisher;
	struct flood flood = { 0 };

	publisher->network->floods++;
	reach(publisher, NULL);
	for (struct sim_node *node = publisher; node; node = node->flood_next) {
		const struct route *route = routes_match(&node->routes, topic, 0);

		if (route && node->flood_hops < VINE_MAX_HOPS)
			last = forward(node, route->hops,
				       hops_taken(route, node == publisher, whole_mesh), last,
				       &flood);
		if (node == publisher)
			continue;
		if (route && route->local) {
			flood.subscribers++;
			flood.hops += node->flood_hops;
			flood.max_hops = node->flood_hops;
		} else {
			flood.relays++;
		}
	}
	return flood;
}

struct flood flood_tree(struct sim_node *publisher, u64 topic)
{
	return spread(publisher, topic, false);
}

struct flood flood_event(struct sim_node *publisher, u64 topic)
{
	return spread(publisher, topic, true);
}
