// SPDX-License-Identifier: BSD-2-Clause
/* The overlay across sites, and beside slow nodes. */
#include "overlay/peers/node.h"
#include "overlay_cluster.h"
#include "society.h"

#define SITES 3
#define TOPICS 60
#define WAN_US (50 * MSEC)

static const char *const site_names[SITES] = { "a", "b", "c" };
static unsigned int site_size;

static struct sim_node *host(unsigned int site, unsigned int number)
{
	return net.nodes[site + SITES * (number % site_size)];
}

static void start_sites(unsigned int size, bool named)
{
	site_size = size;
	net.latency_us = net.jitter_us = MSEC / 10;
	for (u32 a = 0; a < SITES; a++)
		wan_set(&net.wan, a, (a + 1) % SITES, (struct wan_link){ .delay_us = WAN_US });
	for (unsigned int i = 0; i < SITES * size; i++) {
		network_start(&net, &(struct sim_start){
					    .seeds = { i ? net.nodes[0] : NULL },
					    .site = named ? site_names[i % SITES] : NULL,
					    .location = i % SITES,
				    });
	}
	AWAIT(all_joined() && ring_is_whole(), 10 * SEC);
}

/* Topic i has its publisher in site 0, and two subscribers in each site of the set i % 7 + 1. */
static unsigned int wanting_sites(unsigned int i)
{
	return i % ((1 << SITES) - 1) + 1;
}

static struct sim_node *publisher(unsigned int i)
{
	return host(0, i);
}

static void add_site_topics(void)
{
	for (; n_topics < TOPICS; n_topics++) {
		u64 id = topic(n_topics);

		sim_set_interest(publisher(n_topics), id, INTEREST_PUBLISH);
		for (unsigned int site = 0; site < SITES; site++) {
			for (unsigned int k = 1; wanting_sites(n_topics) >> site & 1 && k <= 2; k++)
				sim_set_interest(host(site, n_topics + 3 * k), id,
						 INTEREST_SUBSCRIBE);
		}
	}
}

static bool has_subscriber(u32 site, u64 id)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (node->location == site && overlay_roles(node->overlay, id) & ROLE_SUBSCRIBER)
			return true;
	}
	return false;
}

/* Whether all topics deliver, with at most `percent` crossings for each 100 that are needed. */
static bool crosses_at_most(u64 percent)
{
	u64 due = 0, crossings = 0;

	for (unsigned int i = 0; i < n_topics; i++) {
		u64 others = has_subscriber(1, topic(i)) + has_subscriber(2, topic(i));

		/* Delivery sends nothing where all subscribers have died. */
		if (others || has_subscriber(0, topic(i)))
			crossings += flood_tree(publisher(i), topic(i)).crossings;
		due += others;
	}
	return 100 * crossings <= percent * due && all_deliver();
}

static bool each_crosses_once(void)
{
	return crosses_at_most(100);
}

TEST(an_event_enters_each_site_that_wants_it_once_and_no_other)
{
	start_sites(8, true);
	add_site_topics();
	AWAIT(all_live() && each_crosses_once(), 10 * SEC);
	network_run(&net, 5 * SEC);
	HOLD(each_crosses_once(), 30 * SEC);
}

TEST(it_crosses_once_in_large_sites_with_small_tables)
{
	net.config.table_size = 4;
	start_sites(60, true);
	add_site_topics();
	AWAIT(all_live() && each_crosses_once(), 15 * SEC);
}

TEST(it_crosses_once_among_nodes_that_know_only_their_round_trips)
{
	start_sites(20, false);
	add_site_topics();
	AWAIT(all_live() && each_crosses_once(), 20 * SEC);
	network_run(&net, 5 * SEC);
	HOLD(each_crosses_once(), 10 * SEC);
}

TEST(a_stream_has_a_path_to_each_site_that_crosses_once)
{
	start_sites(8, true);
	add_site_topics();
	AWAIT(all_live() && each_crosses_once(), 10 * SEC);
	network_run(&net, 2 * SEC);
	for (unsigned int i = 0; i < n_topics; i++) {
		struct flood flood = flood_event(publisher(i), topic(i));

		assert_in_range(flood.latency_us, 0, flood.direct_us + WAN_US / 2);
	}
}

TEST(an_event_that_nobody_wants_stays_at_home_until_somebody_does)
{
	start_sites(8, true);
	for (; n_topics < TOPICS; n_topics++)
		sim_set_interest(publisher(n_topics), topic(n_topics), INTEREST_PUBLISH);
	AWAIT(all_live(), 10 * SEC);
	for (unsigned int i = 0; i < n_topics; i++) {
		assert_int_equal(flood_tree(publisher(i), topic(i)).crossings, 0);
		sim_set_interest(host(i % SITES, i + 3), topic(i), INTEREST_SUBSCRIBE);
	}
	AWAIT(all_live(), 10 * SEC);
	assert_true(all_deliver());
}

static bool round_trips_are(u64 far_us)
{
	struct overlay_link links[MAX_LINKS];
	const struct sim_node *node;

	nodes_for_each(node) {
		size_t n = overlay_links(node->overlay, links, ARRAY_SIZE(links));

		for (size_t i = 0; i < n; i++) {
			u64 rtt_us = links[i].rtt_us;

			if (rtt_us > 5 * MSEC &&
			    (rtt_us < far_us * 7 / 8 || rtt_us > far_us * 9 / 8))
				return false;
		}
	}
	return true;
}

TEST(a_round_trip_that_has_changed_is_measured_again_until_it_is_right)
{
	start_sites(4, true);
	AWAIT(round_trips_are(2 * WAN_US), 3 * SEC);
	for (u32 a = 0; a < SITES; a++)
		wan_set(&net.wan, a, (a + 1) % SITES, (struct wan_link){ .delay_us = 3 * WAN_US });
	AWAIT(round_trips_are(6 * WAN_US), 40 * SEC);
}

/* The node of the site that gets the most topics from outside it. */
static struct sim_node *busiest_border(u32 site)
{
	unsigned int entries[SITES * 8] = { 0 };
	struct sim_node *node, *busiest = net.nodes[0];

	for (unsigned int i = 0; i < n_topics; i++) {
		flood_tree(publisher(i), topic(i));
		nodes_for_each(node) {
			if (node->location != site || !flood_reached(node))
				continue;
			entries[node->index] += node->flood_from->location != site;
			if (entries[node->index] > entries[busiest->index])
				busiest = node;
		}
	}
	assert_int_not_equal(entries[busiest->index], 0);
	return busiest;
}

TEST(another_node_takes_over_when_a_border_dies)
{
	start_sites(8, true);
	add_site_topics();
	settle();
	for (unsigned int i = 0; i < 4; i++) {
		sim_kill(busiest_border(1 + i % 2));
		network_run(&net, 5 * SEC);
		HOLD(crosses_at_most(110), 3 * SEC);
		HOLD(each_crosses_once(), 2 * SEC);
	}
}

TEST(a_site_that_is_cut_off_goes_on_working_inside)
{
	struct sim_node *node;

	start_sites(8, true);
	add_site_topics();
	settle();
	nodes_for_each(node)
		node->side = node->location == 0;
	for (u64 end_us = net.now_us + 10 * SEC; net.now_us < end_us; cluster_step()) {
		for (unsigned int i = 0; i < n_topics; i++) {
			u32 at_home = wanting_sites(i) & 1 ? 2 : 0;

			assert_int_equal(flood_tree(publisher(i), topic(i)).subscribers, at_home);
		}
	}
	add_topics(10, 3);
	AWAIT(all_live() && all_deliver(), 2 * SEC);
	nodes_for_each(node)
		node->side = 0;
	AWAIT(ring_is_whole() && all_deliver(), 10 * SEC);
}

static bool each_post_crosses_once(void)
{
	for (unsigned int i = 0; i < site_size; i++) {
		struct sim_node *owner = host(0, i);

		if (flood_tree(owner, owner->contact.id).crossings != i % SITES)
			return false;
	}
	return all_feeds_deliver();
}

TEST(a_feed_enters_each_site_once_too)
{
	start_sites(12, true);
	for (unsigned int i = 0; i < site_size; i++) {
		for (unsigned int k = 0; k < 4 * (i % SITES + 1); k++)
			follow(host(k / 4, i + 1 + k % 4), host(0, i));
	}
	AWAIT(each_post_crosses_once(), 10 * SEC);
	network_run(&net, 5 * SEC);
	HOLD(each_post_crosses_once(), 20 * SEC);
}

static u64 site_messages;

static void count_site_messages(struct sim_node *from, struct sim_node *to, const u8 *msg,
				size_t len)
{
	(void)from, (void)to, (void)len;
	site_messages += msg[0] == MSG_SITES || msg[0] == MSG_RELAY || msg[0] == MSG_PROBE;
}

TEST(a_cluster_of_like_nodes_sends_nothing_for_sites_or_tunnels)
{
	start_cluster(30, 6);
	add_topics(20, 4);
	settle();
	net.on_send = count_site_messages;
	network_run(&net, 60 * SEC);
	assert_int_equal(site_messages, 0);
}

static bool is_from_slow(const struct sim_node *from, const struct sim_node *to)
{
	(void)to;
	return from->location;
}

/* Whether the slow node gets only its own topics, and no other node depends on it for events. */
static bool is_spared(const struct sim_node *slow)
{
	struct sim_node *from, *to;
	bool spared = true;

	net.blocks = is_from_slow;
	for (unsigned int i = 0; i < n_topics; i++) {
		nodes_for_each(from) {
			if (from == slow || !overlay_is_live(from->overlay, topic(i)))
				continue;
			flood_tree(from, topic(i));
			nodes_for_each(to) {
				bool wants = overlay_roles(to->overlay, topic(i)) & ROLE_SUBSCRIBER;

				spared &= to == slow ? wants == flood_reached(to)
						     : !wants || flood_reached(to);
			}
		}
	}
	net.blocks = NULL;
	return spared;
}

/* The location only marks the slow node. Some topics have their rendezvous node on it. */
TEST(a_slow_node_gets_only_what_it_wants_and_passes_nothing_on)
{
	struct sim_node *slow;

	start_cluster(15, 6);
	for (; n_topics < 200; n_topics++) {
		for (unsigned int k = 0; k < 3; k++)
			sim_set_interest(any_node(), topic(n_topics), INTEREST_SUBSCRIBE);
	}
	slow = network_start(&net, &(struct sim_start){ .seeds = { net.nodes[0] },
							.location = 1,
							.bandwidth_mbit = 2 });
	for (unsigned int i = 0; i < n_topics; i += 2)
		sim_set_interest(slow, topic(i), INTEREST_SUBSCRIBE);
	network_run(&net, 5 * SEC);
	for (int i = 0; i < 20; i++) {
		assert_true(all_live() && is_spared(slow));
		network_run(&net, SEC);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLUSTER_TEST(an_event_enters_each_site_that_wants_it_once_and_no_other),
		CLUSTER_TEST(it_crosses_once_in_large_sites_with_small_tables),
		CLUSTER_TEST(it_crosses_once_among_nodes_that_know_only_their_round_trips),
		CLUSTER_TEST(a_stream_has_a_path_to_each_site_that_crosses_once),
		CLUSTER_TEST(an_event_that_nobody_wants_stays_at_home_until_somebody_does),
		CLUSTER_TEST(a_round_trip_that_has_changed_is_measured_again_until_it_is_right),
		CLUSTER_TEST(another_node_takes_over_when_a_border_dies),
		CLUSTER_TEST(a_site_that_is_cut_off_goes_on_working_inside),
		CLUSTER_TEST(a_feed_enters_each_site_once_too),
		CLUSTER_TEST(a_cluster_of_like_nodes_sends_nothing_for_sites_or_tunnels),
		CLUSTER_TEST(a_slow_node_gets_only_what_it_wants_and_passes_nothing_on),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
