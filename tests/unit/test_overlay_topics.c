// SPDX-License-Identifier: BSD-2-Clause
/* The overlay when nothing fails: joining, liveness, routes, friends and what they cost. */
#include "overlay_cluster.h"

static void small_cluster_delivers(unsigned int n_nodes)
{
	struct sim_node *node;

	start_cluster(n_nodes, 4);
	add_topics(8, 1);
	nodes_for_each(node)
		sim_set_interest(node, topic(0), INTEREST_SUBSCRIBE);
	AWAIT(all_live(), 200 * MSEC);
	HOLD(all_deliver(), 5 * SEC);
	assert_int_equal(flood_tree(net.nodes[0], topic(0)).subscribers, n_nodes - 1);
}

TEST(cluster_of_one)
{
	small_cluster_delivers(1);
}

TEST(cluster_of_two)
{
	small_cluster_delivers(2);
}

TEST(cluster_of_three)
{
	small_cluster_delivers(3);
}

TEST(not_live_until_joined)
{
	struct sim_node *first = start_node(NULL), *second = start_node(first);

	second->side = 1;
	sim_set_interest(second, topic(0), INTEREST_SUBSCRIBE);
	HOLD(!overlay_is_joined(second->overlay) && !overlay_is_live(second->overlay, topic(0)),
	     20 * SEC);
	second->side = 0;
	AWAIT(overlay_is_live(second->overlay, topic(0)), 4 * SEC);
}

TEST(fifty_start_together)
{
	for (unsigned int i = 0; i < 50; i++)
		start_node(i ? net.nodes[0] : NULL);
	add_topics(10, 6);
	AWAIT(all_joined() && ring_is_whole() && all_live() && all_deliver(), 3 * SEC);
}

TEST(smallest_table_has_relays)
{
	unsigned int relayed = 0;

	start_cluster(24, 4);
	add_topics(20, 3);
	settle();
	for (unsigned int i = 0; i < n_topics; i++)
		relayed += flood_tree(node_with(topic(i), ROLE_SUBSCRIBER, 0), topic(i)).relays > 0;
	assert_in_range(relayed, 8, 20);
}

static unsigned int lives;

static void check_when_live(struct sim_node *node, u64 id)
{
	assert_true(overlay_is_live(node->overlay, id));
	assert_true(delivers(id));
	lives++;
}

static void live_means_routed(unsigned int table_size)
{
	start_cluster(40, table_size);
	network_run(&net, 3 * SEC);
	net.loss = 0.05;
	net.duplication = 0.05;
	net.on_live = check_when_live;
	lives = 0;
	n_topics = 12;
	for (unsigned int i = 0; i < 100; i++) {
		sim_set_interest(any_node(), topic(i % n_topics),
				 rng_below(&net.rng, 3) ? INTEREST_SUBSCRIBE : INTEREST_PUBLISH);
		AWAIT(all_live(), SEC);
		assert_true(all_deliver());
	}
	assert_in_range(lives, 70, 100);
}

TEST(live_means_routed_by_relays)
{
	live_means_routed(4);
}

TEST(live_means_routed_among_friends)
{
	live_means_routed(8);
}

TEST(interests_change_without_a_break)
{
	start_cluster(40, 7);
	add_topics(6, 8);
	settle();
	for (unsigned int i = 0; i < 100; i++) {
		sim_set_interest(any_node(), topic(i % n_topics), rng_below(&net.rng, 3));
		HOLD(all_deliver(), 100 * MSEC);
	}
	assert_true(all_live());
}

TEST(nodes_join_without_a_break)
{
	start_cluster(10, 6);
	add_topics(8, 3);
	settle();
	for (unsigned int i = 0; i < 40; i++) {
		sim_set_interest(start_node(any_node()), topic(i % n_topics), INTEREST_SUBSCRIBE);
		HOLD(all_deliver(), 300 * MSEC);
	}
	AWAIT(all_live() && ring_is_whole(), SEC);
}

TEST(data_goes_only_towards_subscribers)
{
	struct sim_node *node, *subscriber;

	start_cluster(40, 4);
	subscriber = any_node();
	sim_set_interest(subscriber, topic(0), INTEREST_SUBSCRIBE);
	for (n_topics = 1; net.n_nodes < 46;)
		sim_set_interest(start_node(subscriber), topic(0), INTEREST_PUBLISH);
	settle();
	assert_int_equal(flood_tree(subscriber, topic(0)).copies, 0);
	nodes_for_each(node) {
		const struct route *route = routes_match(&node->routes, topic(0), 0);

		assert_int_equal(route && route->local, node == subscriber);
	}
}

/* One event from each node that has one of the roles. */
static struct flood events_from(unsigned int roles, struct flood (*send)(struct sim_node *, u64))
{
	struct flood total = { 0 };
	struct sim_node *node;

	nodes_for_each(node) {
		for (unsigned int i = 0; i < n_topics; i++) {
			struct flood flood = { 0 };

			if (overlay_roles(node->overlay, topic(i)) & roles)
				flood = send(node, topic(i));
			total.subscribers += flood.subscribers;
			total.relays += flood.relays;
			total.copies += flood.copies;
			total.hops += flood.hops;
		}
	}
	return total;
}

static void share_one_topic(unsigned int n_nodes, unsigned int subscribers, unsigned int publishers)
{
	start_cluster(n_nodes, 15);
	n_topics = 1;
	for (unsigned int i = 0; i < subscribers + publishers; i++)
		sim_set_interest(net.nodes[i], topic(0),
				 i < subscribers ? INTEREST_SUBSCRIBE : INTEREST_PUBLISH);
	settle();
}

static void costs_one_copy(unsigned int n_nodes, unsigned int subscribers, double most_hops)
{
	struct flood tree, mesh;

	share_one_topic(n_nodes, subscribers, 0);
	tree = events_from(ROLE_SUBSCRIBER, flood_tree);
	mesh = events_from(ROLE_SUBSCRIBER, flood_event);
	print_message("%.3f copies a node, %.2f hops\n", (double)tree.copies / tree.subscribers,
		      (double)tree.hops / tree.subscribers);
	assert_int_equal(tree.subscribers, subscribers * (subscribers - 1));
	assert_in_range(tree.copies, tree.subscribers, 1.1 * tree.subscribers);
	assert_in_range(tree.hops, mesh.hops, most_hops * tree.subscribers);

	/* The spares are all there. */
	assert_true(mesh.copies > 5 * tree.copies);
}

TEST(one_copy_each_among_24)
{
	costs_one_copy(24, 24, 2.2);
}

TEST(one_copy_each_for_12_of_24)
{
	costs_one_copy(24, 12, 2.2);
}

TEST(one_copy_each_among_100)
{
	costs_one_copy(100, 100, 3.6);
}

TEST(many_publishers_take_short_paths_to_two_subscribers)
{
	struct flood tree;

	share_one_topic(24, 2, 20);
	tree = events_from(ROLE_PUBLISHER, flood_tree);
	print_message("%.2f datagrams an event\n", tree.copies / 20.0);
	assert_int_equal(tree.subscribers, 20 * 2);
	assert_in_range(tree.copies, 20 * 2, 20 * 3.5);
}

/* Sends an event without the publisher's shortcuts. The tree alone must reach everyone. */
static struct flood without_shortcuts(struct sim_node *node, u64 id)
{
	struct route *route =
		map_get(&node->routes.routes, route_key_fold((struct route_key){ id, 0 }));
	u16 n_first = route->n_first;
	struct flood flood;

	route->n_first = route->n_hops;
	flood = flood_tree(node, id);
	route->n_first = n_first;
	return flood;
}

TEST(shortcuts_save_hops_and_are_not_needed)
{
	struct flood with, without;

	share_one_topic(100, 100, 0);
	with = events_from(ROLE_SUBSCRIBER, flood_tree);
	without = events_from(ROLE_SUBSCRIBER, without_shortcuts);
	assert_int_equal(without.subscribers, 100 * 99);
	assert_int_equal(without.copies, 100 * 99);
	assert_true(with.hops < without.hops);
}

TEST(bridges_keep_sparse_topics_near_the_meshs_hops)
{
	struct flood tree, mesh;

	start_cluster(200, 4);
	add_topics(10, 20);
	settle();
	tree = events_from(ROLE_SUBSCRIBER, flood_tree);
	mesh = events_from(ROLE_SUBSCRIBER, flood_event);
	print_message("%.3f copies a node, %.3f of the mesh's hops\n",
		      (double)tree.copies / (tree.subscribers + tree.relays),
		      (double)tree.hops / (double)mesh.hops);
	assert_int_equal(tree.subscribers, mesh.subscribers);
	assert_true(tree.hops < 1.05 * (double)mesh.hops);
}

static u64 digest_of_trees(void)
{
	const struct sim_node *node;
	const struct route *route;
	u64 digest = 0;

	nodes_for_each(node) {
		map_for_each(&node->routes.routes, route) {
			for (u16 i = 0; i < route->n_hops; i++)
				digest +=
					mix64(mix64(route->key.id + node->index) ^ route->hops[i]);
		}
	}
	return digest;
}

/* This matters because each new next hop on a tree makes the topic's publishers poll again. */
TEST(trees_stand_still_while_the_links_do)
{
	u64 made, digest;

	start_cluster(40, 6);
	add_topics(4, 30);
	add_topics(10, 6);
	settle();
	do {
		assert_true(net.now_us < 600 * SEC);
		made = total_links_made();
		network_run(&net, 20 * SEC);
		digest = digest_of_trees();
		network_run(&net, 10 * SEC);
	} while (total_links_made() != made);
	assert_int_equal(digest_of_trees(), digest);
}

static bool no_routes(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (node->routes.routes.count)
			return false;
	}
	return true;
}

TEST(routes_go_with_the_interests)
{
	struct sim_node *node;

	start_cluster(30, 6);
	add_topics(10, 5);
	settle();
	nodes_for_each(node) {
		for (unsigned int i = 0; i < n_topics; i++)
			sim_set_interest(node, topic(i), INTEREST_NONE);
	}
	AWAIT(no_routes(), 3 * SEC);
}

static u64 most_bytes_a_second(u64 duration_us)
{
	struct sim_node *node;
	u64 most = 0;

	nodes_for_each(node)
		node->sent_bytes = 0;
	network_run(&net, duration_us);
	nodes_for_each(node)
		most = MAX(most, node->sent_bytes * SEC / duration_us);
	return most;
}

static bool links_are_mutual_and_bounded(void)
{
	struct sim_node *node, *peer;

	nodes_for_each(node) {
		assert_in_range(overlay_links(node->overlay, NULL, 0), 2,
				3 * net.config.table_size);
		nodes_for_each(peer) {
			if (has_link(node, peer, NULL) != has_link(peer, node, NULL))
				return false;
		}
	}
	return true;
}

TEST(tables_settle_within_bounds)
{
	u64 made;

	start_cluster(60, 8);
	add_topics(60, 10);

	/* This node shares every topic, so all others would like it as a friend. */
	for (unsigned int i = 0; i < n_topics; i++)
		sim_set_interest(net.nodes[1], topic(i), INTEREST_SUBSCRIBE);
	settle();
	network_run(&net, 30 * SEC);
	made = total_links_made();
	assert_in_range(most_bytes_a_second(10 * SEC), 1, 6000);
	assert_in_range(total_links_made() - made, 0, 12);
	AWAIT(links_are_mutual_and_bounded(), SEC);
}

TEST(a_busy_topic_wins_the_friend)
{
	struct sim_node *node, *busy = NULL, *quiet = NULL, *peer;

	start_cluster(40, 5);
	settle();
	node = net.nodes[1];
	nodes_for_each(peer) {
		if (peer != node && !has_link(node, peer, NULL) &&
		    overlay_links(peer->overlay, NULL, 0) < 9)
			*(busy ? &quiet : &busy) = peer;
	}

	/* The other two share most with each other, so only this node has a choice to make. */
	for (unsigned int i = 0; i < 4; i++) {
		sim_set_interest(node, topic(i), INTEREST_SUBSCRIBE);
		sim_set_interest(i ? quiet : busy, topic(i), INTEREST_SUBSCRIBE);
	}
	for (unsigned int i = 4; i < 20; i++) {
		sim_set_interest(busy, topic(i), INTEREST_SUBSCRIBE);
		sim_set_interest(quiet, topic(i), INTEREST_SUBSCRIBE);
	}
	AWAIT(has_link(node, busy, NULL) || has_link(node, quiet, NULL), 60 * SEC);
	overlay_set_rate(node->overlay, topic(0), 1000);
	AWAIT(has_link(node, busy, NULL), 120 * SEC);
}

/* No other node has a friend, so random gossip would take minutes to bring the two together. */
TEST(a_rare_topic_leads_to_its_other_member)
{
	start_cluster(300, 5);
	settle();
	for (n_topics = 0; n_topics < 5; n_topics++) {
		struct sim_node *a = net.nodes[1 + 2 * n_topics], *b = net.nodes[2 + 2 * n_topics];

		sim_set_interest(a, topic(n_topics), INTEREST_SUBSCRIBE);
		sim_set_interest(b, topic(n_topics), INTEREST_SUBSCRIBE);
		AWAIT(has_link(a, b, NULL), 4 * SEC);
	}
}

TEST(ten_thousand_subscriptions_at_once)
{
	struct sim_node *a, *b;
	u64 sent;

	start_cluster(8, 5);
	network_run(&net, 3 * SEC);
	a = net.nodes[1];
	b = net.nodes[2];
	sent = a->sent_messages;
	for (n_topics = 0; n_topics < VINE_MAX_SUBSCRIPTIONS; n_topics++) {
		sim_set_interest(a, topic(n_topics), INTEREST_SUBSCRIBE);
		sim_set_interest(b, topic(n_topics), INTEREST_SUBSCRIBE);
	}

	/* With nothing acknowledged yet, each neighbour has been sent one segment. */
	net.latency_us = 25 * MSEC;
	network_run(&net, net.latency_us);
	assert_in_range(a->sent_messages - sent, 1, 3 * net.n_nodes);
	net.latency_us = MSEC;
	network_run(&net, 2 * SEC);
	assert_true(all_live());
	settle();
	AWAIT(most_bytes_a_second(5 * SEC) < 4000, 30 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLUSTER_TEST(cluster_of_one),
		CLUSTER_TEST(cluster_of_two),
		CLUSTER_TEST(cluster_of_three),
		CLUSTER_TEST(not_live_until_joined),
		CLUSTER_TEST(fifty_start_together),
		CLUSTER_TEST(smallest_table_has_relays),
		CLUSTER_TEST(live_means_routed_by_relays),
		CLUSTER_TEST(live_means_routed_among_friends),
		CLUSTER_TEST(interests_change_without_a_break),
		CLUSTER_TEST(nodes_join_without_a_break),
		CLUSTER_TEST(data_goes_only_towards_subscribers),
		CLUSTER_TEST(one_copy_each_among_24),
		CLUSTER_TEST(one_copy_each_for_12_of_24),
		CLUSTER_TEST(one_copy_each_among_100),
		CLUSTER_TEST(many_publishers_take_short_paths_to_two_subscribers),
		CLUSTER_TEST(shortcuts_save_hops_and_are_not_needed),
		CLUSTER_TEST(bridges_keep_sparse_topics_near_the_meshs_hops),
		CLUSTER_TEST(trees_stand_still_while_the_links_do),
		CLUSTER_TEST(routes_go_with_the_interests),
		CLUSTER_TEST(tables_settle_within_bounds),
		CLUSTER_TEST(a_busy_topic_wins_the_friend),
		CLUSTER_TEST(a_rare_topic_leads_to_its_other_member),
		CLUSTER_TEST(ten_thousand_subscriptions_at_once),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
