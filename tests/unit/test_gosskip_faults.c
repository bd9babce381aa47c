// SPDX-License-Identifier: BSD-2-Clause
/* GosSkip under loss, churn and partitions: an event arrives once, or the filter is told. */
#include "filter_cluster.h"

static void add_filters(unsigned int n)
{
	while (n--)
		subscribe(any_node(), random_interest());
}

static void remove_filter(void)
{
	struct test_interest *interest = &interests[rng_below(&net.rng, n_interests)];

	if (interest->handle && interest->node->overlay)
		unsubscribe(interest);
}

static void stream(u64 duration_us)
{
	for (u64 end_us = net.now_us + duration_us; net.now_us < end_us;) {
		publish(any_node(), random_event());
		network_run(&net, 100 * MSEC);
	}
}

static void finish(void)
{
	AWAIT(all_settled() && all_filters_live(), 30 * SEC);
	network_run(&net, 3 * SEC);
}

/* Once the dust has settled, nothing is lost and nobody is warned any more. */
static void assert_recovered(void)
{
	assert_int_equal(judge().untold, 0);
	n_events = 0;
	for (unsigned int i = 0; i < n_interests; i++)
		interests[i].missed_us = 0;
	stream(4 * SEC);
	finish();
	assert_all_delivered(10);
	assert_int_equal(judge().warned, 0);
}

static void start_with_filters(unsigned int n_nodes, unsigned int n_filters)
{
	start_filter_cluster(n_nodes);
	add_filters(n_filters);
	AWAIT(all_filters_live(), 3 * SEC);
}

/* The first two nodes stay, as the join nodes. */
static struct sim_node *any_victim(void)
{
	struct sim_node *node;

	do
		node = any_node();
	while (node->index < 2);
	return node;
}

static void churn(void (*stop)(struct sim_node *node))
{
	start_with_filters(14, 1000);
	net.loss = 0.05;
	net.duplication = 0.02;
	for (int step = 0; step < 24; step++) {
		if (step % 8 == 0)
			stop(any_victim());
		if (step % 8 == 3)
			attach(start_node(net.nodes[0]));
		if (step % 16 == 5)
			attach(start_leaf(net.nodes[0], net.nodes[1]));
		add_filters(40);
		for (int i = 0; i < 40; i++)
			remove_filter();
		stream(600 * MSEC);
	}
	finish();
}

static void loses_nothing_to_joins_leaves_and_loss(void **state __attribute__((unused)))
{
	churn(sim_leave);
	assert_all_delivered(2000);
}

static void loses_nothing_to_crashes_and_loss(void **state __attribute__((unused)))
{
	churn(sim_kill);
	assert_all_delivered(2000);
}

static void survives_half_the_nodes_crashing(void **state __attribute__((unused)))
{
	start_with_filters(24, 100);
	stream(5 * SEC);
	for (int i = 0; i < 12; i++)
		sim_kill(any_victim());
	stream(8 * SEC);
	finish();
	assert_recovered();
}

static void set_sides(unsigned int n_cut_off)
{
	for (unsigned int i = 0; i < net.n_nodes; i++)
		net.nodes[i]->side = i + n_cut_off >= net.n_nodes;
}

static void warns_after_a_partition(void **state __attribute__((unused)))
{
	start_with_filters(12, 100);
	set_sides(5);
	stream(15 * SEC);
	set_sides(0);
	stream(15 * SEC);
	finish();
	assert_int_not_equal(judge().lost, 0);
	assert_recovered();
}

/* The skip nodes that could warn a new filter may leave, so the filter waits for the merge. */
static void a_filter_made_as_a_partition_ends_goes_live_after_that(void **state
								   __attribute__((unused)))
{
	const struct test_interest *old, *late;
	struct sim_node *node;

	start_with_filters(6, 30);
	node = net.nodes[5];
	old = subscribe(node, interest_for(1));
	AWAIT(old->live_us, 2 * SEC);
	set_sides(3);
	network_run(&net, 10 * SEC);
	set_sides(0);
	AWAIT(has_link(node, net.nodes[0], NULL) || has_link(node, net.nodes[1], NULL) ||
		      has_link(node, net.nodes[2], NULL),
	      10 * SEC);
	late = subscribe(node, interest_for(2));
	network_run(&net, 10 * SEC);
	assert_in_range(old->missed_us, net.now_us - 10 * SEC, net.now_us);
	assert_in_range(late->live_us, old->missed_us - 100 * MSEC, net.now_us);
}

static void warns_if_a_publisher_had_forgotten_the_template(void **state __attribute__((unused)))
{
	start_filter_cluster(6);
	subscribe(net.nodes[0], interest_for(1));
	AWAIT(all_filters_live(), 2 * SEC);
	set_sides(2);
	publish(net.nodes[5], event_of(1));
	AWAIT(all_settled(), 15 * SEC);
	set_sides(0);
	AWAIT(interests[0].missed_us, 15 * SEC);
	assert_int_equal(judge().lost, 1);
}

/* The few make their own ring and acknowledge all keys. Their skip nodes leave before the merge. */
static void warns_of_what_a_few_nodes_settled_among_themselves(void **state __attribute__((unused)))
{
	start_filter_cluster(40);
	for (unsigned int i = 0; i < 20; i++)
		subscribe(net.nodes[i], interest_for(1));
	for (unsigned int n_cut_off = 1; n_cut_off <= 2; n_cut_off++) {
		struct test_interest *local = subscribe(net.nodes[39], interest_for(2));

		AWAIT(all_filters_live(), 10 * SEC);
		set_sides(n_cut_off);
		publish(net.nodes[40 - n_cut_off], event_of(1));
		AWAIT(all_settled(), 20 * SEC);
		unsubscribe(local);
		network_run(&net, 4 * SEC);
		set_sides(0);
		network_run(&net, 20 * SEC);
		assert_int_equal(judge().lost, 20 * n_cut_off);
		assert_int_equal(judge().untold, 0);
	}
}

static void warns_only_a_node_that_was_stopped(void **state __attribute__((unused)))
{
	struct sim_node *sleeper;

	start_with_filters(10, 100);
	sleeper = net.nodes[4];
	sim_pause(sleeper, 12 * SEC);
	for (int i = 0; i < 120; i++) {
		publish(net.nodes[i % 4], random_event());
		network_run(&net, 100 * MSEC);
	}
	network_run(&net, 8 * SEC);
	finish();
	assert_int_not_equal(judge().lost, 0);
	for (unsigned int i = 0; i < n_interests; i++)
		assert_true(interests[i].node == sleeper || !interests[i].missed_us);
	assert_recovered();
}

static bool drop_keyed(struct sim_node *to __attribute__((unused)),
		       const u8 *msg __attribute__((unused)), size_t len __attribute__((unused)))
{
	return true;
}

static void finds_a_way_without_datapaths(void **state __attribute__((unused)))
{
	start_with_filters(8, 100);
	net.on_foreign = drop_keyed;
	stream(2 * SEC);
	finish();
	assert_all_delivered(10);
}

static void warns_of_events_that_were_given_up(void **state __attribute__((unused)))
{
	start_filter_cluster(3);
	subscribe(net.nodes[0], interest_for(1));
	subscribe(net.nodes[1], interest_for(2));
	AWAIT(all_filters_live(), 2 * SEC);
	for (int i = 0; i < 17000; i++)
		publish(net.nodes[2], event_of(1));
	assert_false(gosskip_has_room(net.nodes[2]->gosskip));
	finish();
	assert_int_equal(TOTAL(given_up), 17000 - 16384);
	assert_true(interests[0].missed_us && !interests[1].missed_us);
}

static void warns_of_events_that_a_stop_abandons(void **state __attribute__((unused)))
{
	struct sim_node *publisher;

	start_filter_cluster(3);
	publisher = net.nodes[2];
	subscribe(net.nodes[0], interest_for(1));
	subscribe(net.nodes[1], interest_for(2));
	AWAIT(all_filters_live(), 2 * SEC);
	for (int i = 0; i < 1000; i++)
		publish(publisher, event_of(1));
	network_run(&net, MSEC);
	assert_false(gosskip_give_up(publisher->gosskip, net.now_us));
	sim_run(publisher);
	AWAIT(gosskip_give_up(publisher->gosskip, net.now_us), SEC);
	assert_true(interests[0].missed_us && !interests[1].missed_us);
}

static void leaves_follow_their_parents(void **state __attribute__((unused)))
{
	struct sim_node *leaf, *parent;
	u64 id;

	start_with_filters(6, 50);
	parent = net.nodes[3];
	id = parent->contact.id;
	leaf = attach(start_leaf(parent, net.nodes[1]));
	attach(start_leaf(parent, net.nodes[2]));
	for (int i = 0; i < 100; i++)
		subscribe(net.nodes[6 + i % 2], random_interest());
	AWAIT(all_filters_live(), 3 * SEC);
	net.loss = 0.05;
	stream(5 * SEC);
	finish();
	assert_all_delivered(50);

	sim_kill(parent);
	stream(10 * SEC);
	finish();
	assert_true(interests[50].node == leaf && interests[50].missed_us);
	assert_recovered();

	/* Moving back leaves no hole. */
	parent = attach(network_start(
		&net, &(struct sim_start){ id, .seeds = { net.nodes[0] }, .address_of = parent }));
	stream(12 * SEC);
	finish();
	assert_true(has_link(leaf, parent, "parent"));
	assert_int_not_equal(gosskip_stats(parent->gosskip).skip_nodes, 0);
	assert_all_delivered(100);
	assert_int_equal(judge().warned, 0);
}

static void founders_that_start_apart_merge(void **state __attribute__((unused)))
{
	start_filter_cluster(12);
	for (unsigned int i = 0; i < net.n_nodes; i++)
		net.nodes[i]->side = i;
	add_filters(100);
	network_run(&net, 300 * MSEC);
	set_sides(0);
	network_run(&net, 10 * SEC);
	assert_recovered();
}

static void other_rules_build_a_ring_too(void **state __attribute__((unused)))
{
	net.config.rules = (struct overlay_rules){ .skip_k = 3, .skip_p = 0.7 };
	start_with_filters(24, 80);
	stream(10 * SEC);
	finish();
	assert_all_delivered(50);
	assert_in_range(TOTAL(links), 3 * TOTAL(skip_nodes), 14 * TOTAL(skip_nodes));
}

static void filters_that_come_and_go_hold_no_event_up(void **state __attribute__((unused)))
{
	struct test_interest *passing[3] = { 0 };

	start_filter_cluster(5);
	subscribe(net.nodes[4], interest_for(1));
	AWAIT(all_filters_live(), 5 * SEC);
	for (int i = 0; i < 600; i++) {
		struct test_interest **interest = &passing[i % 3];

		if (*interest)
			unsubscribe(*interest);
		*interest = *interest ? NULL : subscribe(net.nodes[1 + i % 3], interest_for(-i));
		publish(net.nodes[0], event_of(1));
		network_run(&net, 15 * MSEC);
		assert_in_range(gosskip_stats(net.nodes[0]->gosskip).unsettled, 0, 20);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		FILTER_TEST(loses_nothing_to_joins_leaves_and_loss),
		FILTER_TEST(loses_nothing_to_crashes_and_loss),
		FILTER_TEST(survives_half_the_nodes_crashing),
		FILTER_TEST(warns_after_a_partition),
		FILTER_TEST(a_filter_made_as_a_partition_ends_goes_live_after_that),
		FILTER_TEST(warns_if_a_publisher_had_forgotten_the_template),
		FILTER_TEST(warns_of_what_a_few_nodes_settled_among_themselves),
		FILTER_TEST(warns_only_a_node_that_was_stopped),
		FILTER_TEST(finds_a_way_without_datapaths),
		FILTER_TEST(warns_of_events_that_were_given_up),
		FILTER_TEST(warns_of_events_that_a_stop_abandons),
		FILTER_TEST(leaves_follow_their_parents),
		FILTER_TEST(founders_that_start_apart_merge),
		FILTER_TEST(other_rules_build_a_ring_too),
		FILTER_TEST(filters_that_come_and_go_hold_no_event_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
