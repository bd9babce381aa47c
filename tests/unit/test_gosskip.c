// SPDX-License-Identifier: BSD-2-Clause
/* What GosSkip promises on a cluster where nothing fails. */
#include "filter_cluster.h"
#include "overlay/peers/node.h"

static unsigned int n_gosskip_messages;

static void count_messages(struct sim_node *from __attribute__((unused)),
			   struct sim_node *to __attribute__((unused)), const u8 *msg,
			   size_t len __attribute__((unused)))
{
	n_gosskip_messages += msg[0] >= MSG_PACKET && (msg[0] <= MSG_ACKS || msg[0] == SIM_KEYED);
}

static bool is_silent_for(u64 duration_us)
{
	n_gosskip_messages = 0;
	net.on_send = count_messages;
	network_run(&net, duration_us);
	return !n_gosskip_messages;
}

static void subscribe_values(unsigned int n, int step)
{
	for (unsigned int i = 0; i < n; i++)
		subscribe(any_node(), interest_for((int)i * step));
	AWAIT(all_filters_live(), 2 * SEC);
}

static void publish_paced(struct sim_node *node, struct test_event event)
{
	AWAIT(gosskip_has_room(node->gosskip), 10 * SEC);
	publish(node, event);
}

static void sends_nothing_without_filters(void **state __attribute__((unused)))
{
	net.on_send = count_messages;
	n_gosskip_messages = 0;
	start_filter_cluster(8);
	publish(attach(start_node(net.nodes[0])), event_of(1));
	AWAIT(all_settled(), 3 * SEC);
	assert_int_equal(n_gosskip_messages, 0);
	assert_false(gosskip_may_match(net.nodes[8]->gosskip, "t"));

	subscribe_values(5, 1);
	assert_true(gosskip_may_match(net.nodes[8]->gosskip, "t"));
	for (unsigned int i = 0; i < n_interests; i++)
		unsubscribe(&interests[i]);
	AWAIT(!TOTAL(templates) && !TOTAL(neighbours), 15 * SEC);
	assert_true(is_silent_for(10 * SEC));
}

static void works_alone_and_in_a_pair(void **state __attribute__((unused)))
{
	struct sim_node *second;

	start_filter_cluster(1);
	subscribe_values(1, 1);
	publish(net.nodes[0], event_of(0));
	publish(net.nodes[0], event_of(1));
	AWAIT(all_settled(), SEC);
	assert_int_equal(gosskip_settled(net.nodes[0]->gosskip), 2);
	assert_int_equal(TOTAL(sent), 0);

	second = attach(start_node(net.nodes[0]));
	publish(second, event_of(0));
	subscribe(second, interest_for(0));
	subscribe(second, interest_for(0));
	AWAIT(all_filters_live(), 3 * SEC);
	publish(net.nodes[0], event_of(0));
	AWAIT(all_settled(), SEC);
	assert_all_delivered(5);
	assert_int_equal(TOTAL(skip_nodes), 2);
	assert_int_equal(judge().warned, 0);
}

static void matches_as_brute_force_does(void **state __attribute__((unused)))
{
	start_filter_cluster(24);
	for (int i = 0; i < 2000; i++) {
		subscribe(any_node(), random_interest());
		network_run(&net, MSEC / 4);
	}
	AWAIT(all_filters_live(), 2 * SEC);
	for (int i = 0; i < 300; i++) {
		publish_paced(any_node(), random_event());
		network_run(&net, MSEC);
	}
	AWAIT(all_settled(), 5 * SEC);
	assert_all_delivered(10000);
	assert_int_equal(judge().warned, 0);
}

static void keeps_the_order_of_one_key(void **state __attribute__((unused)))
{
	start_filter_cluster(12);
	net.jitter_us = 0;
	subscribe_values(6, 1);
	network_run(&net, 5 * SEC);
	attach(start_node(net.nodes[0]));
	for (int i = 0; i < 3000; i++)
		publish_paced(net.nodes[12], event_of(3));
	AWAIT(all_settled(), 2 * SEC);
	assert_all_delivered(3000);
	assert_int_equal(n_reordered, 0);
	assert_int_equal(TOTAL(resent), 0);
}

static void stop_unwanted(unsigned int n_filters)
{
	const int step = 100000 / (int)n_filters;
	struct sim_node *publisher;
	u64 sent;

	start_filter_cluster(24);
	subscribe_values(n_filters, 2 * step);
	publisher = any_node();
	net.loss = 0.05;
	for (unsigned int i = 0; i < 1000; i++)
		publish_paced(publisher, event_of(2 * step * (int)(i % n_filters)));
	AWAIT(all_settled(), 10 * SEC);
	sent = TOTAL(sent);
	for (int i = 0; i < 10000; i++) {
		publish_paced(publisher, event_of(1 + 2 * (i * 7919 % 95000)));
		network_run(&net, MSEC / 2);
	}
	AWAIT(all_settled(), 10 * SEC);
	print_message("%u filters: %u of 10000 left, after %u probes\n", n_filters,
		      (unsigned int)(TOTAL(sent) - sent), (unsigned int)TOTAL(probes));
	assert_in_range(TOTAL(sent) - sent, 0, 100);
	assert_all_delivered(1000);
}

static void stops_unwanted_events_among_few_filters(void **state __attribute__((unused)))
{
	stop_unwanted(24);
}

static void stops_unwanted_events_among_many_filters(void **state __attribute__((unused)))
{
	stop_unwanted(1000);
}

static void proxies_give_way_to_a_new_filter(void **state __attribute__((unused)))
{
	start_filter_cluster(8);
	subscribe_values(8, 10);
	for (int i = 0; i < 2000; i++) {
		if (i == 500)
			subscribe(net.nodes[2], interest_for(35));
		publish(net.nodes[1], event_of(35));
		network_run(&net, 2 * MSEC);
	}
	assert_in_range(TOTAL(stopped), 490, 1500);
	AWAIT(all_settled(), SEC);
	assert_all_delivered(500);
}

static u64 next_hop(const struct sim_node *node, const struct order_key *key)
{
	struct keyed_hop hops[64];
	size_t n = gosskip_table(node->gosskip, hops, ARRAY_SIZE(hops));
	u64 epoch;

	assert_in_range(n, 1, ARRAY_SIZE(hops));
	epoch = hops[n - 1].epoch;
	for (size_t i = 0; i < n && memcmp(&hops[i].from, key, sizeof(*key)) <= 0; i++)
		epoch = hops[i].epoch;
	return epoch;
}

static unsigned int n_table_hops;

static bool forward_by_table(struct sim_node *to, const u8 *msg, size_t len)
{
	u64 epoch = next_hop(to, (const struct order_key *)(msg + 1));

	if (!epoch)
		return keyed_receive(to, msg, len);
	n_table_hops++;
	sim_send(to, &network_node(&net, epoch)->contact, msg, len);
	return true;
}

static void tables_alone_carry_equalities(void **state __attribute__((unused)))
{
	start_filter_cluster(64);
	for (int i = 0; i < 64; i++)
		subscribe(net.nodes[i], interest_for(i));
	network_run(&net, 15 * SEC);
	net.on_foreign = forward_by_table;
	n_table_hops = 0;
	for (int i = 0; i < 500; i++) {
		publish(any_node(), event_of(i % 64));
		network_run(&net, MSEC);
	}
	AWAIT(all_settled(), SEC);
	assert_all_delivered(500);
	assert_in_range(n_table_hops, 500, 500 * 3);
	assert_int_equal(TOTAL(passed_on) + TOTAL(noise) + TOTAL(resent), 0);
	for (int i = 0; i < 64; i++)
		assert_in_range(gosskip_stats(net.nodes[i]->gosskip).links, 6, 12);
}

static void holds_the_most_filters_quietly(void **state __attribute__((unused)))
{
	struct sim_node *big;
	u64 sent_bytes;

	start_filter_cluster(6);
	subscribe_values(500, 20);
	big = net.nodes[1];
	for (int i = 0; i < 9900; i++)
		subscribe(big, interest_for(i * 7919 % 9900));
	AWAIT(all_filters_live(), 2 * SEC);
	for (int i = 0; i < 100; i++)
		publish(any_node(), event_of(i * 90));
	AWAIT(all_settled(), SEC);
	sent_bytes = big->sent_bytes;
	network_run(&net, 10 * SEC);
	assert_in_range((big->sent_bytes - sent_bytes) / 10, 0, 20 * KIB);
	assert_all_delivered(100);

	for (unsigned int i = 500; i < n_interests; i++)
		unsubscribe(&interests[i]);
	for (int i = 0; i < 100; i++)
		publish(any_node(), event_of(i * 100));
	AWAIT(all_settled(), SEC);
	assert_all_delivered(100);
	assert_int_equal(judge().warned, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		FILTER_TEST(sends_nothing_without_filters),
		FILTER_TEST(works_alone_and_in_a_pair),
		FILTER_TEST(matches_as_brute_force_does),
		FILTER_TEST(keeps_the_order_of_one_key),
		FILTER_TEST(stops_unwanted_events_among_few_filters),
		FILTER_TEST(stops_unwanted_events_among_many_filters),
		FILTER_TEST(proxies_give_way_to_a_new_filter),
		FILTER_TEST(tables_alone_carry_equalities),
		FILTER_TEST(holds_the_most_filters_quietly),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
