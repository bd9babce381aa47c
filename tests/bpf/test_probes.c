// SPDX-License-Identifier: BSD-2-Clause
/* The kernel sends only by paths that are proved, allowed and able to take the copies. */
#include <sched.h>

#include "rig.h"

#define XDP_PATHS ((u16) ~(VINE_PATH_TC | VINE_PATH_SOCKET))
#define KERNEL_PATHS ((u16)~VINE_PATH_SOCKET)

static u32 next_seq;

/* Relays one datagram to all, and checks who made how many of its copies. */
static void expect_copies_by(u64 xdp, u64 tc, u64 user)
{
	struct vine_counters before = datapath_totals(rig.dp);

	rig_relay(next_seq++, 100);
	assert_int_equal(COUNT(xdp_copies) - before.xdp_copies, xdp);
	assert_int_equal(COUNT(forwarded_kernel) - before.forwarded_kernel, xdp + tc);
	assert_int_equal(COUNT(forwarded_user) - before.forwarded_user, user);
}

static void start_with_last_peer_deaf_to(u16 paths)
{
	rig_start(WORLD_V4, 2, false);
	rig_add_peer(WORLD_V6)->deaf = paths;
	rig_set_route(TOPIC, 1, 3, false);
}

TEST(a_peer_that_no_kernel_path_reaches_gets_its_copies_from_the_daemon)
{
	start_with_last_peer_deaf_to(KERNEL_PATHS);
	expect_copies_by(2, 0, 1);
	rig_pass(4);
	assert_string_equal(
		rig_report("relay0"),
		"xdp; for next hops such as peer3, probes sent by the kernel do not come through");
	expect_copies_by(2, 0, 1);

	rig.peers[3].deaf = 0;
	rig_pass(5);
	expect_copies_by(3, 0, 0);
	assert_string_equal(rig_report("relay0"), "xdp");
}

TEST(a_peer_that_only_tc_reaches_takes_the_datagram_there)
{
	start_with_last_peer_deaf_to(XDP_PATHS);
	expect_copies_by(0, 3, 0);
	rig_set_route(TOPIC, 1, 3, false);
	rig_pass(4);
	assert_non_null(strstr(rig_report("relay0"), "peer3, probes by XDP are lost"));
}

TEST(a_path_that_stops_working_is_left_and_the_status_says_so)
{
	rig_start(WORLD_V4, 2, false);
	rig.peers[1].deaf = rig.peers[2].deaf = KERNEL_PATHS;
	for (int i = 0; i < VINE_COPIES_PER_PROBE; i++)
		expect_copies_by(2, 0, 0);
	rig_pass(2 + 4);
	expect_copies_by(0, 0, 2);
	assert_string_equal(datapath_name(rig.dp), "user");
}

TEST(a_peer_that_answers_nothing_counts_against_no_path)
{
	rig_start(WORLD_V4, 1, false);
	expect_copies_by(1, 0, 0);
	rig.peers[1].deaf = UINT16_MAX;
	rig_pass(70);
	expect_copies_by(1, 0, 0);
	assert_string_equal(rig_report("relay0"), "xdp");
}

TEST(probes_follow_the_copies)
{
	size_t at_first;

	rig_start(WORLD_V4, 1, false);
	at_first = rig.peers[1].n_probes;
	rig_pass(70);
	assert_int_equal(rig.peers[1].n_probes, at_first);
	expect_copies_by(1, 0, 0);
	rig_pass(70);
	assert_int_equal(rig.peers[1].n_probes, 2 * at_first);
	assert_int_equal(rig.peers[0].n_probes, 0);
}

/* With no key for the tunnel, whatever reaches the peer has gone around the policy. */
static void expect_covered(bool covered, const char *policies)
{
	struct rig_peer *peer = &rig.peers[1];
	struct wire wire = rig_wire(next_seq++, 10);
	u64 handed_up = COUNT(handed_up_unresolved);

	shell(rig.relay_ns,
	      "ip xfrm policy flush; add() { ip xfrm policy add \"$@\"; }; port=%u\n"
	      "esp='tmpl src " RELAY_V6 " dst " WORLD_V6 " proto esp mode tunnel'; %s",
	      peer->spec.path.remote.port, policies);
	rig_settle();
	peer->n_probes = 0;
	rig_send(&wire);
	rig_pass(covered ? 70 : 0);
	rig_settle();
	assert_int_equal(COUNT(handed_up_unresolved) - handed_up, covered);
	if (!covered)
		rig_expect_copy(peer, &wire);
	rig_expect_nothing(peer);
	assert_int_equal(peer->n_probes, 0);
	assert_int_equal(
		!!strstr(rig_report("relay0"), "user; for next hops such as peer1, an IPsec"),
		covered);
}

TEST(nothing_goes_around_an_ipsec_policy)
{
	rig_start(WORLD_V4, 0, false);
	rig_add_peer(WORLD_V6);
	rig_set_route(TOPIC, 1, 1, false);
	expect_covered(true, "add dst 2001:db8::/33 proto udp dir out $esp");
	expect_covered(false, "add dst 2001:db8:8000::/33 proto udp dir out $esp");
	expect_covered(true, "add src " RELAY_V6 " proto udp sport 8463 dport $port dir out $esp");
	expect_covered(false, "add src " RELAY_V6 " proto udp sport 8464 dir out $esp");
	expect_covered(true, "add dst " WORLD_V6 " proto udp dir out action block");
	expect_covered(false, "add dst " WORLD_V6 " proto tcp dir out $esp");
	expect_covered(false, "add dst " WORLD_V6 " proto udp dir fwd $esp");
	expect_covered(false, "add dst " WORLD_V6 " proto udp dir out priority 1; "
			      "add dst 2001:db8::/64 proto udp dir out priority 2 $esp");
	expect_covered(true, "add dst " WORLD_V6 " proto udp dir out priority 3; "
			     "add dst 2001:db8::/64 proto udp dir out priority 2 $esp");
	expect_covered(true, "add dst " WORLD_V6 " proto udp dir out priority 1 mark 7; "
			     "add dst 2001:db8::/64 proto udp dir out priority 2 $esp");
	expect_covered(true, "add dst " WORLD_V4 " dir out; ip xfrm policy setdefault out block");
	expect_covered(false, "add dst " WORLD_V4 " dir out; add dst " WORLD_V6 " dir out");
}

static struct vine_port *settings(void)
{
	return rig.dp->kernel->hooks[0].settings;
}

/* A veth has no budget, so it is given that of a slow NIC with a ring of 64. */
TEST(what_the_ring_would_not_take_is_left_to_tc)
{
	struct wire wires[20];

	rig_start(WORLD_V4, 8, false);
	settings()->burst = 32;
	settings()->copy_ns = 4 * SEC * 1000;
	for (size_t i = 0; i < ARRAY_SIZE(wires); i++)
		wires[i] = rig_wire(next_seq++, 10);
	rig_send_run(wires, ARRAY_SIZE(wires));
	rig_settle();
	assert_int_equal(COUNT(xdp_copies), 32);
	assert_int_equal(COUNT(xdp_over_budget), ARRAY_SIZE(wires) - 4);
	assert_int_equal(COUNT(forwarded_kernel), 8 * ARRAY_SIZE(wires));

	/* However fast the ring drains, it does so only between polls. */
	settings()->copy_ns = 1;
	for (size_t i = 0; i < ARRAY_SIZE(wires); i++)
		wires[i] = rig_wire(next_seq++, 10);
	rig_send_run(wires, ARRAY_SIZE(wires));
	rig_settle();
	assert_true(COUNT(xdp_copies) >= 64);
	assert_int_equal(COUNT(forwarded_kernel), 16 * ARRAY_SIZE(wires));
}

TEST(a_driver_that_drops_gets_a_rest_and_a_smaller_budget)
{
	struct xdp_hook *hook;
	u32 copy_ns;

	rig_start(WORLD_V4, 2, false);
	hook = &rig.dp->kernel->hooks[0];
	settings()->burst = 32;
	copy_ns = settings()->copy_ns;
	hook->port->dev.tx_dropped += 7;
	xdp_budget_review(rig.dp, hook, clock_now_us() + 60 * SEC);
	assert_int_equal(COUNT(dropped_interface_full), 7);
	assert_true(settings()->copy_ns > copy_ns);
	rig_pass(1);
	assert_string_equal(rig_report("relay0"), "tc; its driver has lately dropped XDP's copies");
	expect_copies_by(0, 2, 0);

	datapath_tick(rig.dp, hook->rest_end_us);
	rig_settle();
	expect_copies_by(2, 0, 0);
}

TEST(a_cpu_that_the_driver_cannot_send_from_uses_tc)
{
	rig_start(WORLD_V4, 2, false);
	settings()->cpus = sched_getcpu();
	expect_copies_by(0, 2, 0);
	settings()->cpus++;
	expect_copies_by(2, 0, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(a_peer_that_no_kernel_path_reaches_gets_its_copies_from_the_daemon, XDP),
		RIG_TEST(a_peer_that_only_tc_reaches_takes_the_datagram_there, XDP),
		RIG_TEST(a_path_that_stops_working_is_left_and_the_status_says_so, XDP),
		RIG_TEST(a_peer_that_answers_nothing_counts_against_no_path, XDP),
		RIG_TEST(probes_follow_the_copies, XDP),
		ON_KERNEL(nothing_goes_around_an_ipsec_policy),
		RIG_TEST(what_the_ring_would_not_take_is_left_to_tc, XDP),
		RIG_TEST(a_driver_that_drops_gets_a_rest_and_a_smaller_budget, XDP),
		RIG_TEST(a_cpu_that_the_driver_cannot_send_from_uses_tc, XDP),
	};

	return rig_run_tests("probes", tests, ARRAY_SIZE(tests));
}
