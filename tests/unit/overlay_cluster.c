// SPDX-License-Identifier: BSD-2-Clause
#include "overlay_cluster.h"

#include <stdlib.h>

#define STEP_US (20 * MSEC)

struct network net;
unsigned int n_topics;

int cluster_setup(void **state __attribute__((unused)))
{
	const char *text = getenv("SEED");
	u64 seed = text ? strtoull(text, NULL, 0) : 1;

	print_message("SEED=%llu\n", (unsigned long long)seed);
	network_init(&net, seed);
	net.jitter_us = MSEC;
	n_topics = 0;
	return 0;
}

int cluster_teardown(void **state __attribute__((unused)))
{
	bool clean = !net.malformed && !net.stopped_by_nat;

	network_free(&net);
	return clean ? 0 : -1;
}

void cluster_step(void)
{
	network_run(&net, STEP_US);
}

u64 topic(unsigned int number)
{
	return mix64(number + 1);
}

struct sim_node *next_running(u32 *index)
{
	while (*index < net.n_nodes) {
		struct sim_node *node = net.nodes[(*index)++];

		if (node->overlay)
			return node;
	}
	return NULL;
}

struct sim_node *any_node(void)
{
	struct sim_node *node;

	do
		node = net.nodes[rng_below(&net.rng, net.n_nodes)];
	while (!node->overlay);
	return node;
}

struct sim_node *node_with(u64 id, unsigned int roles, unsigned int others)
{
	struct sim_node *node;

	nodes_for_each(node) {
		if (node->index && (overlay_roles(node->overlay, id) & (roles | others)) == roles)
			return node;
	}
	return NULL;
}

struct sim_node *start_node(struct sim_node *seed)
{
	return network_start(&net, &(struct sim_start){ .seeds = { seed } });
}

struct sim_node *start_leaf(struct sim_node *first, struct sim_node *second)
{
	return network_start(&net, &(struct sim_start){ .leaf = true, .seeds = { first, second } });
}

void start_cluster(unsigned int n_nodes, unsigned int table_size)
{
	net.config.table_size = table_size;
	for (unsigned int i = 0; i < n_nodes; i++)
		start_node(i ? net.nodes[0] : NULL);
	AWAIT(all_joined() && ring_is_whole(), 4 * SEC);
}

void add_topics(unsigned int count, unsigned int subscribers)
{
	for (; count--; n_topics++) {
		sim_set_interest(any_node(), topic(n_topics), INTEREST_PUBLISH);
		for (unsigned int i = 0; i < subscribers; i++)
			sim_set_interest(any_node(), topic(n_topics), INTEREST_SUBSCRIBE);
	}
}

void settle(void)
{
	AWAIT(all_joined() && all_live(), 4 * SEC);
	network_run(&net, 10 * SEC);
	assert_true(all_deliver());
}

bool has_link(const struct sim_node *node, const struct sim_node *peer, const char *kind)
{
	struct overlay_link links[VINE_MAX_NEXT_HOPS];
	size_t n = overlay_links(node->overlay, links, ARRAY_SIZE(links));

	for (size_t i = 0; i < n; i++) {
		if (links[i].contact.epoch == peer->contact.epoch)
			return !kind || !strcmp(links[i].kind, kind);
	}
	return false;
}

bool all_joined(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (!overlay_is_joined(node->overlay))
			return false;
	}
	return true;
}

static bool has_interest(const struct sim_node *node, u64 id)
{
	return overlay_roles(node->overlay, id) & (ROLE_SUBSCRIBER | ROLE_PUBLISHER);
}

bool all_live(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		for (unsigned int i = 0; i < n_topics; i++) {
			if (has_interest(node, topic(i)) &&
			    !overlay_is_live(node->overlay, topic(i)))
				return false;
		}
	}
	return true;
}

static bool has_ring_link(const struct sim_node *node, const struct sim_node *peer)
{
	return has_link(node, peer, "ring") || has_link(node, peer, "tunnel");
}

bool ring_is_whole(void)
{
	const struct sim_node *node, *other;

	nodes_for_each(node) {
		const struct sim_node *next = NULL;

		nodes_for_each(other) {
			if (other != node && !other->leaf &&
			    (!next || other->contact.id - node->contact.id <
					      next->contact.id - node->contact.id))
				next = other;
		}
		if (!node->leaf && next &&
		    !(has_ring_link(node, next) && has_ring_link(next, node)))
			return false;
	}
	return true;
}

bool delivers(u64 id)
{
	struct sim_node *from, *to;

	nodes_for_each(from) {
		if (!overlay_is_live(from->overlay, id))
			continue;
		flood_tree(from, id);
		nodes_for_each(to) {
			if (!flood_reached(to) && to->side == from->side &&
			    overlay_roles(to->overlay, id) & ROLE_SUBSCRIBER &&
			    overlay_is_live(to->overlay, id))
				return false;
		}
	}
	return true;
}

bool all_deliver(void)
{
	for (unsigned int i = 0; i < n_topics; i++) {
		if (!delivers(topic(i)))
			return false;
	}
	return true;
}

u64 total_links_made(void)
{
	const struct sim_node *node;
	u64 made = 0;

	nodes_for_each(node)
		made += overlay_stats(node->overlay)->links_made;
	return made;
}
