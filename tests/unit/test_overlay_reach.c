// SPDX-License-Identifier: BSD-2-Clause
/* The overlay where not every node reaches every other. */
#include <stdio.h>

#include "filter_cluster.h"
#include "reachability.h"
#include "society.h"

static struct reachability reach;

static bool is_closed(const struct sim_node *from, const struct sim_node *to)
{
	return !reach.open[from->index][to->index];
}

static void draw(enum topology topology, size_t n_nodes)
{
	bool relays[MAX_HOSTS];

	memset(relays, true, sizeof(relays));
	reachability_draw(&reach, topology, relays, n_nodes, &net.rng);
	net.blocks = is_closed;
}

static struct sim_node *start_next(void)
{
	struct sim_start how = { .nat = reach.nat[net.n_nodes] };
	size_t n = 0;

	for (size_t seed = 0; seed < net.n_nodes; seed++) {
		if (reach.joins[net.n_nodes][seed])
			how.seeds[n++] = net.nodes[seed];
	}
	return attach(network_start(&net, &how));
}

static void start_all(void)
{
	while (net.n_nodes < reach.n_hosts)
		start_next();
}

static void assert_every_overlay_delivers(u64 limit_us)
{
	struct sim_node *node;
	u64 began_us = net.now_us;

	AWAIT(all_joined() && ring_is_whole(), limit_us);
	print_message("one ring after %ju ms\n", (uintmax_t)((net.now_us - began_us) / MSEC));
	add_topics(30, 3);
	follow_in_groups(4);
	nodes_for_each(node)
		subscribe(node, interest_for((int)node->index));
	AWAIT(all_live() && all_deliver(), 5 * SEC);
	AWAIT(all_feeds_deliver(), 10 * SEC);
	AWAIT(all_filters_live(), 20 * SEC);
	network_run(&net, 10 * SEC);
	nodes_for_each(node)
		publish(any_node(), event_of((int)node->index));
	AWAIT(all_settled(), 10 * SEC);
	assert_all_delivered(reach.n_hosts / 2);
	HOLD(all_deliver() && all_feeds_deliver(), 5 * SEC);
}

static void network_delivers(enum topology topology, size_t n_nodes, unsigned int table_size)
{
	net.config.table_size = table_size;
	draw(topology, n_nodes);
	start_all();
	assert_every_overlay_delivers(40 * SEC);
}

TEST(a_chain_delivers)
{
	network_delivers(TOPOLOGY_CHAIN, 20, 15);
}

TEST(a_star_delivers_with_more_spokes_than_the_table_holds)
{
	network_delivers(TOPOLOGY_STAR, 40, 4);
}

TEST(a_tree_delivers)
{
	network_delivers(TOPOLOGY_TREE, 40, 4);
}

TEST(a_sparse_network_delivers)
{
	network_delivers(TOPOLOGY_SPARSE, 40, 6);
}

TEST(two_groups_deliver_through_the_node_that_they_share)
{
	network_delivers(TOPOLOGY_GROUPS, 60, 4);
}

TEST(relays_behind_nat_deliver)
{
	network_delivers(TOPOLOGY_NAT, 24, 6);
	assert_int_not_equal(net.stopped_by_nat, 0);
	net.stopped_by_nat = 0;
}

/* Checks each topic on which the node is live, and returns whether that is all of them. */
static bool assert_newcomer_delivers(struct sim_node *node)
{
	bool live = true;

	for (unsigned int i = 0; i < n_topics; i++) {
		if (overlay_is_live(node->overlay, topic(i)))
			assert_true(delivers(topic(i)));
		else
			live = false;
	}
	return live;
}

/* A newcomer becomes some topics' rendezvous node, and is not live until their trees reach it. */
static void newcomers_publish(enum topology topology, bool leave)
{
	draw(topology, leave ? MAX_HOSTS : 16);
	while (net.n_nodes < 8)
		start_next();
	AWAIT(all_joined() && ring_is_whole(), 40 * SEC);
	add_topics(60, 3);
	settle();
	net.loss = 0.1;
	while (net.n_nodes < reach.n_hosts) {
		struct sim_node *node = start_next();

		for (unsigned int i = 0; i < n_topics; i++)
			sim_set_interest(node, topic(i), INTEREST_PUBLISH);
		AWAIT(assert_newcomer_delivers(node), 20 * SEC);
		if (leave)
			sim_leave(node);
		network_run(&net, SEC);
	}
}

TEST(a_new_spoke_of_a_star_reaches_all_once_it_is_live)
{
	newcomers_publish(TOPOLOGY_STAR, true);
}

TEST(a_new_twig_of_a_tree_reaches_all_once_it_is_live)
{
	newcomers_publish(TOPOLOGY_TREE, false);
}

static size_t count_unreachable(const struct sim_node *node)
{
	struct overlay_distant distant[MAX_HOSTS];
	size_t n = overlay_unreachable(node->overlay, distant, ARRAY_SIZE(distant));

	for (size_t i = 0; i < n; i++) {
		const struct sim_node *other = network_node(&net, distant[i].contact.epoch);
		char name[16];

		assert_false(reach.open[node->index][other->index]);
		snprintf(name, sizeof(name), "n%u", other->index);
		assert_string_equal(distant[i].name, name);
	}
	return n;
}

static bool has_no_tunnels(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (linked_as(node, "tunnel", 0) || linked_as(node, "path", 0) ||
		    overlay_unreachable(node->overlay, NULL, 0))
			return false;
	}
	return true;
}

TEST(a_firewall_that_comes_and_goes_is_named_and_forgotten)
{
	draw(TOPOLOGY_FULL, 9);
	start_all();
	add_topics(30, 2);
	settle();
	assert_true(has_no_tunnels());

	draw(TOPOLOGY_GROUPS, 9);
	network_run(&net, 3 * SEC);
	AWAIT(ring_is_whole() && all_deliver(), 8 * SEC);
	AWAIT(count_unreachable(net.nodes[1]) == 4 && count_unreachable(net.nodes[2]) == 4,
	      15 * SEC);
	HOLD(all_deliver() && count_unreachable(net.nodes[1]) == 4, 90 * SEC);
	assert_int_equal(count_unreachable(net.nodes[0]), 0);

	draw(TOPOLOGY_FULL, 9);
	AWAIT(has_no_tunnels() && ring_is_whole() && all_deliver(), 15 * SEC);
}

TEST(a_dead_node_is_not_named_as_unreachable)
{
	draw(TOPOLOGY_FULL, 12);
	start_all();
	settle();
	sim_kill(net.nodes[5]);
	net.loss = 0.05;
	for (int i = 0; i < 600; i++) {
		network_run(&net, 100 * MSEC);
		assert_int_equal(count_unreachable(net.nodes[i % 5]), 0);
	}
}

TEST(tunnels_move_when_the_node_that_carried_them_dies)
{
	draw(TOPOLOGY_GROUPS, 16);

	/* The second host reaches both groups too. */
	for (size_t host = 2; host < reach.n_hosts; host++)
		reach.open[1][host] = reach.open[host][1] = true;
	start_all();
	AWAIT(ring_is_whole(), 20 * SEC);
	add_topics(30, 3);
	settle();
	sim_kill(net.nodes[0]);
	network_run(&net, 3 * SEC);
	AWAIT(ring_is_whole() && all_deliver(), 10 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		FILTER_TEST(a_chain_delivers),
		FILTER_TEST(a_star_delivers_with_more_spokes_than_the_table_holds),
		FILTER_TEST(a_tree_delivers),
		FILTER_TEST(a_sparse_network_delivers),
		FILTER_TEST(two_groups_deliver_through_the_node_that_they_share),
		FILTER_TEST(relays_behind_nat_deliver),
		FILTER_TEST(a_new_spoke_of_a_star_reaches_all_once_it_is_live),
		FILTER_TEST(a_new_twig_of_a_tree_reaches_all_once_it_is_live),
		FILTER_TEST(a_firewall_that_comes_and_goes_is_named_and_forgotten),
		FILTER_TEST(a_dead_node_is_not_named_as_unreachable),
		FILTER_TEST(tunnels_move_when_the_node_that_carried_them_dies),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
