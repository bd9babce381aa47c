// SPDX-License-Identifier: BSD-2-Clause
/* The overlay when hosts die, daemons stop, and the network loses, splits or garbles. */
#include "overlay_cluster.h"

static void start_busy_cluster(unsigned int n_nodes, unsigned int table_size)
{
	start_cluster(n_nodes, table_size);
	add_topics(10, 4);
	settle();
}

static struct sim_node *find_role(unsigned int roles, unsigned int others)
{
	struct sim_node *node = NULL;

	for (unsigned int i = 0; i < n_topics && !node; i++)
		node = node_with(topic(i), roles, others);
	assert_non_null(node);
	return node;
}

static bool is_forgotten(const struct sim_node *gone)
{
	const struct sim_node *node;
	const struct route *route;

	nodes_for_each(node) {
		map_for_each(&node->routes.routes, route) {
			for (u16 i = 0; i < route->n_all; i++) {
				if (route->hops[i] == gone->contact.epoch)
					return false;
			}
		}
	}
	return true;
}

TEST(routes_mend_after_a_death)
{
	static const unsigned int roles[] = { ROLE_RELAY, ROLE_GATEWAY, ROLE_RENDEZVOUS };

	start_busy_cluster(40, 5);
	for (unsigned int i = 0; i < 2 * ARRAY_SIZE(roles); i++) {
		struct sim_node *victim = find_role(roles[i % ARRAY_SIZE(roles)], 0);

		sim_kill(victim);
		network_run(&net, 3 * SEC);
		HOLD(all_deliver(), 2 * SEC);
		assert_true(is_forgotten(victim));
		assert_true(ring_is_whole());
	}
}

TEST(routes_mend_at_once_after_a_goodbye)
{
	start_busy_cluster(30, 4);
	sim_leave(find_role(ROLE_RENDEZVOUS, 0));
	AWAIT(all_deliver() && ring_is_whole(), 300 * MSEC);
}

TEST(a_third_die_at_once)
{
	start_busy_cluster(45, 6);
	for (unsigned int i = 0; i < 15; i++)
		sim_kill(any_node());
	AWAIT(all_deliver() && ring_is_whole(), 8 * SEC);
}

TEST(the_last_node_carries_on)
{
	start_busy_cluster(2, 4);
	sim_kill(net.nodes[0]);
	add_topics(4, 1);
	AWAIT(all_live(), 6 * SEC);
}

TEST(stopped_relays_keep_their_place)
{
	struct sim_node *node;

	start_busy_cluster(24, 4);
	nodes_for_each(node) {
		if (!(overlay_roles(node->overlay, topic(0)) & (ROLE_SUBSCRIBER | ROLE_PUBLISHER)))
			sim_pause(node, 2400 * MSEC);
	}
	HOLD(all_deliver(), 6 * SEC);
	nodes_for_each(node)
		assert_int_equal(overlay_stats(node->overlay)->links_lost, 0);
}

TEST(a_node_recovers_from_a_long_pause)
{
	start_busy_cluster(20, 5);

	/* Pause the first node, which has no join list to fall back on. */
	sim_set_interest(net.nodes[0], topic(0), INTEREST_SUBSCRIBE);
	sim_pause(net.nodes[0], 90 * SEC);
	network_run(&net, 90 * SEC);
	assert_false(ring_is_whole());
	AWAIT(ring_is_whole() && all_live() && all_deliver(), 3 * SEC);
}

TEST(loss_does_not_make_links_flap)
{
	struct sim_node *node;
	u64 made;

	start_busy_cluster(24, 4);
	network_run(&net, 20 * SEC);
	net.loss = 0.05;
	made = total_links_made();
	for (unsigned int i = 0; i < 600; i++) {
		network_run(&net, 100 * MSEC);
		assert_true(all_deliver());
	}
	assert_in_range(total_links_made() - made, 0, 4);
	nodes_for_each(node)
		assert_int_equal(overlay_stats(node->overlay)->links_lost, 0);
}

static void partition_heals(u64 duration_us, u64 limit_us)
{
	struct sim_node *node;

	nodes_for_each(node)
		node->side = node->index % 2;
	network_run(&net, duration_us);
	assert_true(all_deliver());
	nodes_for_each(node)
		node->side = 0;
	AWAIT(ring_is_whole() && all_deliver(), limit_us);
}

TEST(partitions_heal)
{
	start_busy_cluster(24, 6);
	partition_heals(8 * SEC, 6 * SEC);
	partition_heals(100 * SEC, 5 * SEC);
}

TEST(a_partition_heals_without_the_first_node)
{
	start_busy_cluster(12, 4);
	sim_kill(net.nodes[0]);
	network_run(&net, 10 * SEC);
	partition_heals(600 * SEC, 10 * SEC);
}

static const struct sim_node *cut_from, *cut_to;

static bool blocks_one_way(const struct sim_node *from, const struct sim_node *to)
{
	return from == cut_from && to == cut_to;
}

static bool blocks_both_ways(const struct sim_node *from, const struct sim_node *to)
{
	return blocks_one_way(from, to) || blocks_one_way(to, from);
}

/* Evenly spaced ids, so that nodes 1 and 2 are ring neighbours with many topics between them. */
static void broken_pair_is_bypassed(unsigned int n_nodes, bool (*blocks)(const struct sim_node *,
									 const struct sim_node *))
{
	net.config.table_size = 4;
	for (u64 i = 0; i < n_nodes; i++)
		network_start(&net, &(struct sim_start){ .id = UINT64_MAX / n_nodes * i + 1,
							 .seeds = { i ? net.nodes[0] : NULL } });
	add_topics(60, 3);
	settle();
	cut_from = net.nodes[1];
	cut_to = net.nodes[2];
	net.blocks = blocks;
	network_run(&net, 7 * SEC);
	add_topics(30, 3);
	AWAIT(all_live(), 2 * SEC);
	for (unsigned int i = 0; i < 60; i++) {
		network_run(&net, 250 * MSEC);
		assert_true(all_deliver());
	}
	net.blocks = NULL;
	AWAIT(ring_is_whole() && all_deliver(), 8 * SEC);
}

TEST(broken_ring_neighbours)
{
	broken_pair_is_bypassed(12, blocks_both_ways);
}

TEST(one_way_ring_neighbours)
{
	broken_pair_is_bypassed(12, blocks_one_way);
}

TEST(broken_pair_of_three)
{
	broken_pair_is_bypassed(3, blocks_both_ways);
}

#define CAPTURED 512

static struct captured {
	struct sim_node *from;
	struct sim_node *to;
	size_t len;
	u8 msg[MESSAGE_MAX_BYTES];
} captured[CAPTURED];

static unsigned int n_captured;

static void capture(struct sim_node *from, struct sim_node *to, const u8 *msg, size_t len)
{
	struct captured *slot = &captured[n_captured++ % CAPTURED];

	assert_in_range(len, 1, MESSAGE_MAX_BYTES);
	assert_in_range(msg[0], 1, OVERLAY_MESSAGE_TYPES - 1);
	*slot = (struct captured){ .from = from, .to = to, .len = len };
	memcpy(slot->msg, msg, len);
}

TEST(garbled_messages_do_no_harm)
{
	unsigned int refused = 0;

	net.on_send = capture;
	start_cluster(10, 5);
	start_leaf(net.nodes[0], NULL);
	add_topics(10, 4);
	for (unsigned int i = 0; i < 40000; i++) {
		struct captured copy = captured[rng_below(&net.rng, MIN(n_captured, CAPTURED))];

		for (u64 n = rng_below(&net.rng, 4); n; n--)
			copy.msg[rng_below(&net.rng, copy.len)] ^= 1 << rng_below(&net.rng, 8);
		if (i % 8 == 0)
			copy.len = rng_below(&net.rng, MIN(2 * copy.len, MESSAGE_MAX_BYTES));
		refused += !overlay_receive(copy.to->overlay, &copy.from->contact, copy.msg,
					    copy.len, net.now_us);
		assert_in_range(overlay_links(copy.to->overlay, NULL, 0), 0, 3 * 5);
		if (i % 50 == 0)
			cluster_step();
	}
	assert_in_range(refused, 1000, 30000);

	/* Nodes pass on some of the nonsense in good faith. */
	net.stopped_by_nat = net.malformed = 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLUSTER_TEST(routes_mend_after_a_death),
		CLUSTER_TEST(routes_mend_at_once_after_a_goodbye),
		CLUSTER_TEST(a_third_die_at_once),
		CLUSTER_TEST(the_last_node_carries_on),
		CLUSTER_TEST(stopped_relays_keep_their_place),
		CLUSTER_TEST(a_node_recovers_from_a_long_pause),
		CLUSTER_TEST(loss_does_not_make_links_flap),
		CLUSTER_TEST(partitions_heal),
		CLUSTER_TEST(a_partition_heals_without_the_first_node),
		CLUSTER_TEST(broken_ring_neighbours),
		CLUSTER_TEST(one_way_ring_neighbours),
		CLUSTER_TEST(broken_pair_of_three),
		CLUSTER_TEST(garbled_messages_do_no_harm),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
