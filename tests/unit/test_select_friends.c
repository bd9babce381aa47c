// SPDX-License-Identifier: BSD-2-Clause
/* Strength, positions, buckets, the cap on social links, and recovery. */
#include "society.h"

#include "overlay/select/buckets.h"
#include "overlay/select/state.h"
#include "sim/select_paper/strength.h"

static void lookaheads_are_checked(void **state __attribute__((unused)))
{
	u32 links[] = { 8 | LISTED_ROOM, 12, 400 | LISTED_FOLLOWER }, got[LOOKAHEAD_MAX_LINKS];
	struct lookahead lookahead = { links, .position = 7, .n_links = 3 }, read;
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));
	struct decoder d;

	lookahead_put(&e, &lookahead);
	d = DECODER(buf, e.len);
	lookahead_get(&d, &read, got);
	assert_true(decoder_done(&d));
	assert_int_equal(*lookahead_find(&read, 400), 400 | LISTED_FOLLOWER);
	assert_null(lookahead_find(&read, 16));

	links[1] = 8;
	e.len = 0;
	lookahead_put(&e, &lookahead);
	d = DECODER(buf, e.len);
	lookahead_get(&d, &read, got);
	assert_true(d.bad);
}

/* Returns a table whose sketch is of the friends from `first` up to, but not including, `end`. */
static struct friend_table table_of(struct friend *friends, unsigned int first, unsigned int end)
{
	struct friend_table table = { .changed = true };

	for (unsigned int i = first; i < end; i++) {
		friends[i].contact.id = mix64(i + 1);
		map_put(&table.by_id, friends[i].contact.id, &friends[i]);
	}
	strength_update_sketch(&table);
	map_clear(&table.by_id);
	return table;
}

static void strength_counts_common_friends(void **state __attribute__((unused)))
{
	static struct friend friends[3000];
	struct friend_table a = table_of(friends, 0, 30), b = table_of(friends, 18, 60);

	assert_int_equal(strength_mutual(&a, b.sketch, b.n_sketch), 12);
	a = table_of(friends, 0, 2000);
	b = table_of(friends, 1000, 3000);
	assert_in_range(strength_mutual(&a, b.sketch, b.n_sketch), 600, 1400);
	b = table_of(friends, 2000, 3000);
	assert_int_equal(strength_mutual(&a, b.sketch, b.n_sketch), 0);
}

static void the_picker_prefers_a_faster_second(void **state __attribute__((unused)))
{
	struct friend slow = { .lookahead.bandwidth_mbit = 10 },
		      fast = { .lookahead.bandwidth_mbit = 100 };

	assert_ptr_equal(buckets_picker(&slow, &fast), &fast);
	assert_ptr_equal(buckets_picker(&fast, &slow), &fast);
	assert_ptr_equal(buckets_picker(&slow, NULL), &slow);
}

/* Two cliques of 20 friends, each of whom links to all the others in its clique. */
static void like_bitmaps_share_a_bucket(void **state __attribute__((unused)))
{
	static struct friend friends[40];
	struct node node = { 0 };
	struct select s = { .node = &node, .k = 16 };
	unsigned int apart = 0;
	u32 links[40];

	for (unsigned int i = 0; i < 40; i++) {
		friends[i].contact.id = (u64)(i + 1) << 40;
		friends[i].lookahead = (struct lookahead){ &links[i / 20 * 20], .n_links = 20 };
		links[i] = lookahead_id(friends[i].contact.id);
		map_put(&s.friends.by_id, friends[i].contact.id, &friends[i]);
	}
	for (node.self.id = 1; node.self.id <= 32; node.self.id++) {
		for (unsigned int i = 0; i < 40; i++)
			assert_int_equal(buckets_of(&s, &friends[i]),
					 buckets_of(&s, &friends[i / 20 * 20]));
		apart += buckets_of(&s, &friends[0]) != buckets_of(&s, &friends[20]);
	}
	assert_true(apart >= 26);
	map_clear(&s.friends.by_id);
}

/* The distance between two nodes' positions, as a share of the ring. */
static double apart(const struct sim_node *a, const struct sim_node *b)
{
	return (double)ring_distance(social(a).position, social(b).position) * 0x1p-65;
}

static void an_invitation_gives_the_inviters_position(void **state __attribute__((unused)))
{
	struct sim_node *inviter, *guest, *stranger;

	start_cluster(20, 4);
	inviter = net.nodes[9];
	guest = start_node(inviter);
	stranger = start_node(net.nodes[0]);
	AWAIT(all_joined(), 2 * SEC);
	assert_int_equal(social(guest).position, guest->contact.id);
	follow(guest, inviter);
	follow(stranger, inviter);
	AWAIT(apart(guest, inviter) < 1e-6, 100 * MSEC);
	assert_true(apart(stranger, inviter) > 1e-6);
}

static bool positions_form_a_ring(void)
{
	const struct sim_node *node, *other;

	nodes_for_each(node) {
		const struct sim_node *next = NULL;
		u64 own = social(node).position;

		nodes_for_each(other) {
			if (other != node &&
			    (!next || social(other).position - own < social(next).position - own))
				next = other;
		}
		if (social(node).moving || !next || !has_link(node, next, NULL))
			return false;
	}
	return true;
}

static void positions_gather_settle_and_form_a_ring(void **state __attribute__((unused)))
{
	double within = 0, between = 0;
	u64 positions[100];

	start_cluster(100, 8);
	follow_in_groups(20);
	AWAIT(positions_form_a_ring(), 40 * SEC);
	for (u32 i = 0; i < 100; i++) {
		positions[i] = social(net.nodes[i]).position;
		within += apart(net.nodes[i], net.nodes[i / 20 * 20 + (i + 1) % 20]) / 100;
		between += apart(net.nodes[i], net.nodes[(i + 20) % 100]) / 100;
	}
	print_message("%.3f within groups, %.3f between\n", within, between);
	assert_true(within < 0.15 && between > 1.5 * within);
	network_run(&net, 10 * SEC);
	for (u32 i = 0; i < 100; i++)
		assert_int_equal(social(net.nodes[i]).position, positions[i]);
}

static void the_daemon_stays_at_its_id(void **state __attribute__((unused)))
{
	const struct sim_node *node;

	start_cluster(40, 8);
	follow_in_groups(10);
	network_run(&net, 15 * SEC);
	nodes_for_each(node) {
		assert_int_equal(social(node).position, node->contact.id);
		assert_null(linked_as(node, "place", 0));
	}
}

static bool has_social_link(const struct sim_node *follower, const struct sim_node *star)
{
	return social(follower).outgoing && has_link(star, follower, "bond");
}

/* Starts a follower with no link to the star, and waits until the star accepts its social link. */
static struct sim_node *link_to_star(struct sim_node *star, u32 bandwidth_mbit)
{
	struct sim_node *node;

	net.config.bandwidth_mbit = bandwidth_mbit;
	do {
		node = start_node(net.nodes[0]);
		network_run(&net, 2 * SEC);
	} while (has_link(star, node, NULL));
	follow(node, star);
	AWAIT(has_social_link(node, star), 2 * SEC);
	network_run(&net, 2 * SEC);
	return node;
}

static void a_faster_node_pushes_out_the_slowest(void **state __attribute__((unused)))
{
	struct sim_node *star, *node, *at_2, *at_4, *at_6;
	u32 usual = net.config.bandwidth_mbit;

	net.config.rules.social_links = 2;
	start_cluster(60, 4);
	star = net.nodes[30];
	nodes_for_each(node)
		if (node != star)
			follow(node, star);
	network_run(&net, 20 * SEC);
	assert_int_equal(social(star).incoming, 2);

	/* The slowest is first the newer of the two incoming links, and then the older. */
	at_4 = link_to_star(star, 4 * usual);
	at_2 = link_to_star(star, 2 * usual);
	at_6 = link_to_star(star, 6 * usual);
	assert_true(has_social_link(at_4, star) && !has_social_link(at_2, star));
	link_to_star(star, 8 * usual);
	assert_true(has_social_link(at_6, star) && !has_social_link(at_4, star));
	assert_int_equal(social(star).incoming, 2);
}

#define FAN 60

static struct sim_node *said_yes[2]; /* the latest first */

static void note_yes(struct sim_node *from, struct sim_node *to, const u8 *msg, size_t len)
{
	if (to->index == FAN && msg[0] == MSG_ANSWER && msg[len - 1]) {
		said_yes[1] = said_yes[0];
		said_yes[0] = from;
	}
}

/* Kills the peer of the fan's social link. The last yes may not have led to a link. */
static struct sim_node *kill_outgoing(const struct sim_node *fan)
{
	struct sim_node *outgoing = said_yes[!has_link(fan, said_yes[0], NULL)];

	sim_kill(outgoing);
	return outgoing;
}

/* A node that follows all others, and may choose one social link. */
static struct sim_node *start_fan(void)
{
	struct sim_node *fan;

	start_cluster(FAN, 4);
	net.on_send = note_yes;
	net.config.rules.social_links = 1;
	fan = start_node(net.nodes[0]);
	AWAIT(all_joined(), 2 * SEC);
	for (u32 i = 0; i < FAN; i++)
		follow(fan, net.nodes[i]);
	return fan;
}

static void the_link_to_a_reliable_friend_is_reserved(void **state __attribute__((unused)))
{
	struct sim_node *fan = start_fan(), *friend;

	network_run(&net, 60 * SEC);
	assert_int_equal(social(fan).outgoing, 1);
	friend = kill_outgoing(fan);
	AWAIT(social(fan).reserved, 3 * SEC);
	HOLD(social(fan).reserved == 1 && !social(fan).outgoing, 4 * SEC);
	assert_true(all_feeds_deliver());

	friend = network_start(&net,
			       &(struct sim_start){ .id = friend->contact.id, .seeds = { fan } });
	AWAIT(!social(fan).reserved && has_link(fan, friend, NULL) && all_feeds_deliver(), 4 * SEC);
	assert_int_equal(overlay_stats(fan->overlay)->social_links_replaced, 0);
}

static void a_long_absence_ends_the_reservation(void **state __attribute__((unused)))
{
	struct sim_node *fan = start_fan();

	network_run(&net, 60 * SEC);
	kill_outgoing(fan);
	AWAIT(social(fan).reserved, 3 * SEC);
	AWAIT(!social(fan).reserved && social(fan).outgoing, 25 * SEC);
}

/* After a long partition, all friends have been away for much of the time. */
static void a_flaky_friend_is_replaced_from_its_bucket(void **state __attribute__((unused)))
{
	struct sim_node *fan = start_fan();
	u64 replaced;

	network_run(&net, 5 * SEC);
	fan->side = 1;
	network_run(&net, 40 * SEC);
	fan->side = 0;
	network_run(&net, 40 * SEC);
	assert_int_equal(social(fan).outgoing, 1);
	replaced = overlay_stats(fan->overlay)->social_links_replaced;
	kill_outgoing(fan);
	AWAIT(overlay_stats(fan->overlay)->social_links_replaced > replaced, 4 * SEC);
	assert_int_equal(social(fan).reserved, 0);
	AWAIT(social(fan).outgoing, 4 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(lookaheads_are_checked),
		cmocka_unit_test(strength_counts_common_friends),
		cmocka_unit_test(the_picker_prefers_a_faster_second),
		cmocka_unit_test(like_bitmaps_share_a_bucket),
		PAPER_TEST(an_invitation_gives_the_inviters_position),
		PAPER_TEST(positions_gather_settle_and_form_a_ring),
		CLUSTER_TEST(the_daemon_stays_at_its_id),
		PAPER_TEST(a_faster_node_pushes_out_the_slowest),
		SOCIETY_TESTS(the_link_to_a_reliable_friend_is_reserved),
		CLUSTER_TEST(a_long_absence_ends_the_reservation),
		SOCIETY_TESTS(a_flaky_friend_is_replaced_from_its_bucket),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
