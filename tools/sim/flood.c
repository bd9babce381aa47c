// SPDX-License-Identifier: BSD-2-Clause
#include "sim/flood.h"

#include "sim/queue.h"

bool flood_reached(const struct sim_node *node)
{
	return node->flood == node->network->floods;
}

/* The queue is always drained, so it never frees the nodes that it holds. */
static void reach(struct timers *arrivals, struct sim_node *node, struct sim_node *from, u64 at_us)
{
	node->flood = node->network->floods;
	node->flood_from = from;
	node->flood_hops = from ? from->flood_hops + 1 : 0;
	node->flood_us = at_us;
	node->flood_next = NULL;
	queue_push(arrivals, at_us, node);
}

/* NEVER for a copy that is lost. It waits behind a link's queue, but does not add to it. */
static u64 transit_us(const struct sim_node *from, const struct sim_node *to)
{
	struct network *network = from->network;
	const struct wan_link *link = network_wan_link(from, to);
	struct wan_link probed = link ? *link : (struct wan_link){ 0 };
	u64 left_us;

	if (network->flood_loss > 0 && rng_unit(&network->rng) < network->flood_loss)
		return NEVER;
	left_us = wan_pass(&probed, &network->rng, 0, network->now_us);
	return left_us == NEVER ? NEVER : left_us - network->now_us + network_latency_us(from, to);
}

static void forward(struct timers *arrivals, struct sim_node *node, const u64 *hops, u16 n_hops,
		    struct flood *flood)
{
	for (u16 i = 0; i < n_hops; i++) {
		struct sim_node *to = network_node(node->network, hops[i]);
		u64 takes_us;

		if (!to || to == node->flood_from)
			continue;
		flood->copies++;
		flood->crossings += to->location != node->location;
		takes_us = transit_us(node, to);
		if (takes_us == NEVER ||
		    (flood_reached(to) && to->flood_us <= node->flood_us + takes_us))
			continue;
		if (network_connects(node, to) && (to->overlay || to->routes.routes.count))
			reach(arrivals, to, node, node->flood_us + takes_us);
	}
}

static u16 hops_taken(const struct route *route, bool publishes, bool whole_mesh)
{
	if (whole_mesh)
		return route->n_all;
	return publishes ? route->n_first : route->n_hops;
}

static void count_subscriber(struct flood *flood, const struct sim_node *publisher,
			     const struct sim_node *node)
{
	flood->subscribers++;
	flood->hops += node->flood_hops;
	flood->max_hops = MAX(flood->max_hops, node->flood_hops);
	flood->latency_us += node->flood_us;
	flood->direct_us += network_latency_us(publisher, node);
}

static struct flood spread(struct sim_node *publisher, u64 topic, bool whole_mesh)
{
	struct sim_node *last = publisher, *node;
	struct timers arrivals = { 0 };
	struct flood flood = { 0 };
	u64 at_us;

	publisher->network->floods++;
	reach(&arrivals, publisher, NULL, 0);
	while ((node = queue_pop(&arrivals, NEVER, &at_us))) {
		const struct route *route = routes_match(&node->routes, topic, 0);

		/* A copy that was sent later has overtaken this one. */
		if (at_us != node->flood_us)
			continue;
		if (route && node->flood_hops < VINE_MAX_HOPS)
			forward(&arrivals, node, route->hops,
				hops_taken(route, node == publisher, whole_mesh), &flood);
		if (node == publisher)
			continue;
		last->flood_next = node;
		last = node;
		if (route && route->local)
			count_subscriber(&flood, publisher, node);
		else
			flood.relays++;
	}
	queue_free(&arrivals);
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
