// SPDX-License-Identifier: BSD-2-Clause
/* Strength, positions, buckets, the cap on bonds, and recovery. */
#include "society.h"

#include "overlay/select/social.h"

static void cards_are_checked(void **state __attribute__((unused)))
{
	u32 marks[] = { 8 | MARK_ROOM, 12, 400 | MARK_FOLLOWER }, got[MAX_MARKS];
	struct card card = { marks, .position = 7, .n_marks = 3 }, read;
	u8 buf[CARD_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));
	struct decoder d;

	card_put(&e, &card);
	d = DECODER(buf, e.len);
	card_get(&d, &read, got);
	assert_true(decoder_done(&d));
	assert_int_equal(*card_find(&read, 400), 400 | MARK_FOLLOWER);
	assert_null(card_find(&read, 16));

	marks[1] = 8;
	e.len = 0;
	card_put(&e, &card);
	d = DECODER(buf, e.len);
	card_get(&d, &read, got);
	assert_true(d.bad);
}

/* Its friends are those numbered from first to before end. */
static struct circle circle_of(struct friend *friends, unsigned int first, unsigned int end)
{
	struct circle circle = { 0 };

	for (unsigned int i = first; i < end; i++) {
		friends[i].contact.id = mix64(i + 1);
		map_put(&circle.friends, friends[i].contact.id, &friends[i]);
	}
	strength_sketch(&circle);
	map_clear(&circle.friends);
	return circle;
}

static void strength_counts_common_friends(void **state __attribute__((unused)))
{
	static struct friend friends[3000];
	struct circle a = circle_of(friends, 0, 30), b = circle_of(friends, 18, 60);

	assert_int_equal(strength_mutual(&a, b.sketch, b.n_sketch), 12);
	a = circle_of(friends, 0, 2000);
	b = circle_of(friends, 1000, 3000);
	assert_in_range(strength_mutual(&a, b.sketch, b.n_sketch), 600, 1400);
	b = circle_of(friends, 2000, 3000);
	assert_int_equal(strength_mutual(&a, b.sketch, b.n_sketch), 0);
}

static void the_picker_prefers_a_faster_second(void **state __attribute__((unused)))
{
	struct friend slow = { .card.bandwidth_mbit = 10 }, fast = { .card.bandwidth_mbit = 100 };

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
	u32 marks[40];

	for (unsigned int i = 0; i < 40; i++) {
		friends[i].contact.id = (u64)(i + 1) << 40;
		friends[i].card = (struct card){ &marks[i / 20 * 20], .n_marks = 20 };
		marks[i] = mark_of(friends[i].contact.id);
		map_put(&s.circle.friends, friends[i].contact.id, &friends[i]);
	}
	for (node.self.id = 1; node.self.id <= 32; node.self.id++) {
		for (unsigned int i = 0; i < 40; i++)
			assert_int_equal(buckets_of(&s, &friends[i]),
					 buckets_of(&s, &friends[i / 20 * 20]));
		apart += buckets_of(&s, &friends[0]) != buckets_of(&s, &friends[20]);
	}
	assert_true(apart >= 26);
	map_clear(&s.circle.friends);
}

/* As a share of the ring. */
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

static bool is_bonded(const struct sim_node *follower, const struct sim_node *star)
{
	return social(follower).chosen && has_link(star, follower, "bond");
}

/* Starts a follower that has no other link to the star, and waits for its bond to be accepted. */
static struct sim_node *bond_with(struct sim_node *star, u32 bandwidth_mbit)
{
	struct sim_node *node;

	net.config.bandwidth_mbit = bandwidth_mbit;
	do {
		node = start_node(net.nodes[0]);
		network_run(&net, 2 * SEC);
	} while (has_link(star, node, NULL));
	follow(node, star);
	AWAIT(is_bonded(node, star), 2 * SEC);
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
	assert_int_equal(social(star).accepted, 2);

	/* The slowest is first the newer of the two accepted bonds, and then the older. */
	at_4 = bond_with(star, 4 * usual);
	at_2 = bond_with(star, 2 * usual);
	at_6 = bond_with(star, 6 * usual);
	assert_true(is_bonded(at_4, star) && !is_bonded(at_2, star));
	bond_with(star, 8 * usual);
	assert_true(is_bonded(at_6, star) && !is_bonded(at_4, star));
	assert_int_equal(social(star).accepted, 2);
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

/* The last to say yes may have found the fan's table full. */
static struct sim_node *kill_chosen(const struct sim_node *fan)
{
	struct sim_node *chosen = said_yes[!has_link(fan, said_yes[0], NULL)];

	sim_kill(chosen);
	return chosen;
}

/* A node that follows all others, and has one bond to choose. */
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

static void a_reliable_friend_keeps_its_place(void **state __attribute__((unused)))
{
	struct sim_node *fan = start_fan(), *friend;

	network_run(&net, 60 * SEC);
	assert_int_equal(social(fan).chosen, 1);
	friend = kill_chosen(fan);
	AWAIT(social(fan).held, 3 * SEC);
	HOLD(social(fan).held == 1 && !social(fan).chosen, 4 * SEC);
	assert_true(all_feeds_deliver());

	friend = network_start(&net,
			       &(struct sim_start){ .id = friend->contact.id, .seeds = { fan } });
	AWAIT(!social(fan).held && has_link(fan, friend, NULL) && all_feeds_deliver(), 4 * SEC);
	assert_int_equal(overlay_stats(fan->overlay)->bonds_replaced, 0);
}

static void a_long_absence_costs_the_place(void **state __attribute__((unused)))
{
	struct sim_node *fan = start_fan();

	network_run(&net, 60 * SEC);
	kill_chosen(fan);
	AWAIT(social(fan).held, 3 * SEC);
	AWAIT(!social(fan).held && social(fan).chosen, 25 * SEC);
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
	assert_int_equal(social(fan).chosen, 1);
	replaced = overlay_stats(fan->overlay)->bonds_replaced;
	kill_chosen(fan);
	AWAIT(overlay_stats(fan->overlay)->bonds_replaced > replaced, 4 * SEC);
	assert_int_equal(social(fan).held, 0);
	AWAIT(social(fan).chosen, 4 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(cards_are_checked),
		cmocka_unit_test(strength_counts_common_friends),
		cmocka_unit_test(the_picker_prefers_a_faster_second),
		cmocka_unit_test(like_bitmaps_share_a_bucket),
		PAPER_TEST(an_invitation_gives_the_inviters_position),
		PAPER_TEST(positions_gather_settle_and_form_a_ring),
		CLUSTER_TEST(the_daemon_stays_at_its_id),
		PAPER_TEST(a_faster_node_pushes_out_the_slowest),
		SOCIETY_TESTS(a_reliable_friend_keeps_its_place),
		CLUSTER_TEST(a_long_absence_costs_the_place),
		SOCIETY_TESTS(a_flaky_friend_is_replaced_from_its_bucket),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
