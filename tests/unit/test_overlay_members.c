// SPDX-License-Identifier: BSD-2-Clause
/* Leaves, names in dispute and restarts. */
#include "overlay_cluster.h"

TEST(leaves_use_one_parent_and_relay_for_nobody)
{
	struct sim_node *leaves[4];

	start_cluster(16, 5);
	for (unsigned int i = 0; i < ARRAY_SIZE(leaves); i++) {
		leaves[i] = start_leaf(net.nodes[1 + i / 2], net.nodes[0]);
		sim_set_interest(leaves[i], topic(0), i ? INTEREST_SUBSCRIBE : INTEREST_PUBLISH);
	}
	n_topics = 1;
	add_topics(10, 4);
	AWAIT(all_live(), SEC);
	settle();
	for (unsigned int i = 0; i < ARRAY_SIZE(leaves); i++) {
		assert_int_equal(overlay_links(leaves[i]->overlay, NULL, 0), 1);
		assert_true(has_link(leaves[i], net.nodes[1 + i / 2], "parent"));
		assert_true(has_link(net.nodes[1 + i / 2], leaves[i], "leaf"));
	}
	assert_int_equal(flood_tree(leaves[1], topic(0)).subscribers, 2);
	assert_false(flood_reached(leaves[0]));
}

TEST(a_leaf_fails_over_and_returns)
{
	struct sim_node *leaf, *first, *second;

	start_cluster(12, 4);
	add_topics(4, 3);
	first = net.nodes[1];
	second = net.nodes[2];
	leaf = start_leaf(first, second);
	for (unsigned int i = 0; i < n_topics; i++)
		sim_set_interest(leaf, topic(i), i % 2 ? INTEREST_SUBSCRIBE : INTEREST_PUBLISH);
	settle();
	sim_kill(first);
	AWAIT(has_link(leaf, second, "parent") && all_deliver(), 3 * SEC);
	network_run(&net, 4 * SEC);
	first = network_start(&net, &(struct sim_start){ .id = first->contact.id,
							 .seeds = { second },
							 .address_of = first });
	HOLD(all_deliver(), 8 * SEC);
	assert_true(has_link(leaf, first, "parent"));
	assert_false(has_link(leaf, second, NULL));
}

TEST(a_full_parent_passes_leaves_on)
{
	unsigned int taken[2] = { 0, 0 };
	struct sim_node *leaf;

	start_cluster(3, 15);
	n_topics = 1;
	for (unsigned int i = 0; i < 210; i++)
		sim_set_interest(start_leaf(net.nodes[0], net.nodes[1]), topic(0),
				 INTEREST_SUBSCRIBE);
	AWAIT(all_live(), 2 * SEC);
	network_run(&net, 5 * SEC);
	nodes_for_each(leaf) {
		taken[0] += has_link(leaf, net.nodes[0], "parent");
		taken[1] += has_link(leaf, net.nodes[1], "parent");
	}
	assert_int_equal(taken[0], 200);
	assert_int_equal(taken[1], 10);
	assert_true(all_deliver());
}

static struct sim_node *start_named(u64 id, bool leaf, struct sim_node *seed)
{
	return network_start(&net,
			     &(struct sim_start){ .id = id, .leaf = leaf, .seeds = { seed } });
}

static void assert_loses(const struct sim_node *newcomer, const struct sim_node *holder,
			 u64 limit_us)
{
	AWAIT(newcomer->name_taken, limit_us);
	assert_true(addr_equal(&newcomer->holder, &holder->contact.addr));
	HOLD(!holder->name_taken, 5 * SEC);
}

TEST(the_holder_keeps_its_name)
{
	start_cluster(12, 4);
	add_topics(4, 3);

	/* Each pairing of leaf and ring node runs twice, as the epochs decide who compares ages. */
	for (unsigned int i = 0; i < 8; i++) {
		struct sim_node *holder = start_named(0, i & 1, net.nodes[1]);

		network_run(&net, 3 * SEC);
		assert_loses(start_named(holder->contact.id, i & 2, net.nodes[2]), holder, SEC);
		assert_true(all_deliver());
	}
}

TEST(a_newcomer_joins_through_the_holder)
{
	struct sim_node *holder = start_node(NULL);

	network_run(&net, SEC);
	assert_loses(start_named(holder->contact.id, false, holder), holder, SEC);
	assert_loses(start_named(holder->contact.id, true, holder), holder, SEC);
}

TEST(one_of_twins_goes)
{
	start_cluster(6, 4);
	net.loss = 0.05;
	for (unsigned int i = 0; i < 8; i++) {
		struct sim_node *a = start_named(0, i & 1, net.nodes[1]);
		struct sim_node *b = start_named(a->contact.id, i & 2, net.nodes[2]);

		network_run(&net, 8 * SEC);
		assert_int_equal(a->name_taken + b->name_taken, 1);
	}
}

TEST(the_younger_goes_when_a_partition_heals)
{
	start_cluster(12, 4);
	for (unsigned int i = 0; i < 4; i++) {
		struct sim_node *holder = start_named(0, i & 1, net.nodes[2]), *newcomer, *node;

		network_run(&net, 3 * SEC);
		for (unsigned int odd = 1; odd < 12; odd += 2)
			net.nodes[odd]->side = 1;
		network_run(&net, 8 * SEC);
		newcomer = start_named(holder->contact.id, i & 2, net.nodes[1]);
		newcomer->side = 1;
		network_run(&net, 8 * SEC);
		assert_true(overlay_is_joined(newcomer->overlay));
		nodes_for_each(node)
			node->side = 0;
		assert_loses(newcomer, holder, 15 * SEC);
	}
}

static struct sim_node *restart(struct sim_node *old, bool same_address)
{
	struct sim_start start = { .id = old->contact.id,
				   .leaf = old->leaf,
				   .seeds = { net.nodes[0] },
				   .address_of = same_address ? old : NULL };

	sim_crash(old);
	return network_start(&net, &start);
}

TEST(a_restart_is_quick_and_breaks_no_route)
{
	start_cluster(24, 4);
	add_topics(10, 4);
	settle();
	for (unsigned int i = 0; i < 4; i++) {
		struct sim_node *node = restart(net.nodes[1 + i], i & 1);

		sim_set_interest(node, topic(i), INTEREST_SUBSCRIBE);
		HOLD(all_deliver(), 1500 * MSEC);
		assert_true(overlay_is_joined(node->overlay));
		HOLD(all_deliver(), 2 * SEC);
		assert_true(all_live());
		HOLD(all_deliver(), 4 * SEC);
		assert_false(node->name_taken);
	}
}

TEST(a_leaf_restarts)
{
	struct sim_node *leaf;

	start_cluster(6, 4);
	add_topics(1, 2);
	leaf = start_leaf(net.nodes[0], NULL);
	settle();
	leaf = restart(leaf, true);
	sim_set_interest(leaf, topic(0), INTEREST_SUBSCRIBE);
	AWAIT(all_live(), SEC);
	HOLD(all_deliver() && !leaf->name_taken, 10 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLUSTER_TEST(leaves_use_one_parent_and_relay_for_nobody),
		CLUSTER_TEST(a_leaf_fails_over_and_returns),
		CLUSTER_TEST(a_full_parent_passes_leaves_on),
		CLUSTER_TEST(the_holder_keeps_its_name),
		CLUSTER_TEST(a_newcomer_joins_through_the_holder),
		CLUSTER_TEST(one_of_twins_goes),
		CLUSTER_TEST(the_younger_goes_when_a_partition_heals),
		CLUSTER_TEST(a_restart_is_quick_and_breaks_no_route),
		CLUSTER_TEST(a_leaf_restarts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
