// SPDX-License-Identifier: BSD-2-Clause
/* Several datagrams that reach TC in one GSO packet. TC must do as the user datapath does. */
#include "rig.h"

#define RUN UDP_MAX_RUN

static struct wire wires[RUN];

static void make_run(u32 first_seq, size_t len)
{
	for (u32 i = 0; i < RUN; i++)
		wires[i] = rig_wire(first_seq + i, len);
}

static void relay_run(void)
{
	rig_send_run(wires, RUN);
	rig_settle();
}

static void expect_copies(const struct rig_peer *peer, size_t but)
{
	for (size_t i = 0; i < RUN; i++) {
		if (i != but)
			rig_expect_copy(peer, &wires[i]);
	}
	rig_expect_nothing(peer);
}

TEST(each_datagram_gets_its_own_tag_and_checksum)
{
	static const size_t sizes[] = { 2, 101, VINE_MAX_DATA_PAYLOAD };
	const size_t hops = 4, datagrams = ARRAY_SIZE(sizes) * RUN;

	rig_start(WORLD_V4, 0, false);
	for (size_t peer = 1; peer <= hops; peer++)
		rig_add_peer(peer % 2 ? WORLD_V6 : WORLD_V4);
	rig_set_route(TOPIC, 1, hops, true);
	for (u32 i = 0; i < ARRAY_SIZE(sizes); i++) {
		make_run(i * (RUN + 1), sizes[i]);
		wires[RUN - 1].len = sizes[i] / 2;
		wires[3].flags = VINE_FLAG_MORE;
		wires[5].stamp--;
		relay_run();
		for (size_t peer = 1; peer <= hops; peer++)
			expect_copies(&rig.peers[peer], RUN);
	}
	assert_int_equal(rig.n_delivered, datagrams);
	assert_int_equal(rig_route_stats(ROUTE).received, datagrams);
	assert_int_equal(COUNT(forwarded_kernel), rig.kind == DATAPATH_TC ? hops * datagrams : 0);
}

TEST(a_bad_datagram_is_dropped_wherever_it_hides)
{
	rig_start(WORLD_V4, 1, true);
	for (u32 i = 0; i < RUN; i++) {
		make_run(i * RUN, 20);
		if (i % 3 == 0)
			wires[i].link_key[0] ^= 1;
		else if (i % 3 == 1)
			wires[i].stamp -= 2 * VINE_STAMP_MAX_AGE;
		else
			wires[i].route++;
		relay_run();
		expect_copies(&rig.peers[1], i);
	}
	assert_int_equal(rig.n_delivered, RUN * (RUN - 1));
	assert_int_equal(COUNT(dropped_bad_tag), RUN / 3);
	assert_int_equal(COUNT(dropped_stale_stamp), RUN / 3);
	assert_int_equal(COUNT(dropped_no_route), RUN / 3);
}

TEST(nothing_is_delivered_twice_and_an_old_run_goes_no_further)
{
	rig_start(WORLD_V4, 1, true);
	make_run(0, 20);
	relay_run();
	expect_copies(&rig.peers[1], RUN);
	relay_run();
	rig_expect_nothing(&rig.peers[1]);
	make_run(10, 20);
	wires[RUN - 1] = wires[RUN - 2];
	relay_run();
	assert_int_equal(rig.n_delivered, RUN + 9);
	assert_int_equal(COUNT(dropped_duplicate), 2 * RUN - 9);
}

TEST(its_polls_reach_the_daemon_of_a_relay)
{
	rig_start(WORLD_V4, 1, false);
	make_run(0, 20);
	wires[7].flags = wires[RUN - 1].flags = VINE_FLAG_POLL;
	relay_run();
	expect_copies(&rig.peers[1], RUN);
	assert_int_equal(rig.n_polled, 2);
	assert_int_equal(rig.n_delivered, 0);
}

TEST(the_daemon_makes_the_copies_that_the_kernel_cannot)
{
	rig_start(WORLD_V4, 1, false);
	rig_add_peer(WORLD_V4)->deaf = VINE_PATH_TC;
	rig_set_route(TOPIC, 1, 2, false);
	make_run(0, 300);
	relay_run();
	expect_copies(&rig.peers[1], RUN);
	expect_copies(&rig.peers[2], RUN);
	assert_int_equal(COUNT(forwarded_kernel), RUN);
	assert_int_equal(COUNT(forwarded_user), RUN);
}

TEST(all_of_it_counts_when_it_has_no_route)
{
	rig_start(WORLD_V4, 1, false);
	make_run(0, 20);
	for (size_t i = 0; i < RUN; i++)
		wires[i].route++;
	relay_run();
	assert_int_equal(COUNT(dropped_no_route), RUN);
}

#define ON_TC_AND_USER(test) RIG_TEST(test, TC), RIG_TEST(test, USER)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_TC_AND_USER(each_datagram_gets_its_own_tag_and_checksum),
		ON_TC_AND_USER(a_bad_datagram_is_dropped_wherever_it_hides),
		ON_TC_AND_USER(nothing_is_delivered_twice_and_an_old_run_goes_no_further),
		ON_TC_AND_USER(its_polls_reach_the_daemon_of_a_relay),
		RIG_TEST(the_daemon_makes_the_copies_that_the_kernel_cannot, TC),
		ON_TC_AND_USER(all_of_it_counts_when_it_has_no_route),
	};

	return rig_run_tests("runs", tests, ARRAY_SIZE(tests));
}
