// SPDX-License-Identifier: BSD-2-Clause
/* The datapath follows the host's interfaces, and says what works on each. */
#include <linux/pkt_cls.h>
#include <stdio.h>
#include <sys/capability.h>
#include <unistd.h>

#include "rig.h"

static u32 next_seq;

static const char *own_kind(void)
{
	return rig.kind == DATAPATH_XDP ? "xdp" : "tc; --datapath tc asks for it";
}

static void expect_kernel_copies(void)
{
	struct vine_counters before = datapath_totals(rig.dp);
	u64 n = rig.n_peers - 1;

	rig_relay(next_seq++, 100);
	assert_int_equal(COUNT(forwarded_kernel) - before.forwarded_kernel, n);
	assert_int_equal(COUNT(xdp_copies) - before.xdp_copies, rig.kind == DATAPATH_XDP ? n : 0);
}

/* Lets the datapath follow the host, with only the capability that the daemon keeps. */
static void follow(void)
{
	use_capabilities((int[]){ CAP_NET_ADMIN }, 1);
	rig_settle();
	rig_pass(1);
	use_capabilities(NULL, 0);
}

static void make_again(const char *old_name, const char *name)
{
	shell(rig.relay_ns, "ip link del %s", old_name);
	network_add_veth(name, "world0");
	network_configure(rig.relay_ns, name, 1, 2);
	network_configure(rig.world_ns, "world0", 2, 1);
	if (rig.kind == DATAPATH_XDP)
		set_passthrough(rig.world_ns, "world0", true);
	follow();
	expect_kernel_copies();
	assert_string_equal(rig_report(name), own_kind());
}

TEST(an_interface_that_is_made_again_is_served_again)
{
	rig_start(WORLD_V4, 3, false);
	make_again("relay0", "relay0");
	make_again("relay0", "other0");
	assert_string_equal(rig_report("relay0"), "not served");
	make_again("other0", "other0");

	/* What was attached later is pinned too, and what is gone is not. */
	rig_close(true);
	rig_relay(next_seq++, 10);
	shell(rig.relay_ns, "ls " PIN_DIR_AS_MADE " | grep -c vine_xdp_ || true");
	assert_string_equal(rig.output, rig.kind == DATAPATH_XDP ? "1\n" : "0\n");
}

TEST(programs_that_somebody_has_taken_off_are_put_back)
{
	struct interface *relay0;

	rig_start(WORLD_V4, 2, false);
	relay0 = interfaces_find(rig.dp, if_nametoindex("relay0"));
	if (relay0->hook)
		assert_int_equal(bpf_link_detach(relay0->hook->bpf_link_fd), 0);
	if (relay0->tcx_fd >= 0)
		assert_int_equal(bpf_link_detach(relay0->tcx_fd), 0);
	else
		shell(rig.relay_ns, "tc qdisc del dev relay0 clsact");
	follow();
	expect_kernel_copies();
}

TEST(a_new_port_gets_the_spare_program_and_the_next_is_told_why_not)
{
	rig_start(WORLD_V4, 1, false);
	for (int i = 1; i <= 2; i++) {
		char relay[8], world[8];

		snprintf(relay, sizeof(relay), "relay%d", i);
		snprintf(world, sizeof(world), "world%d", i);
		network_add_veth(relay, world);
		set_passthrough(rig.world_ns, world, true);
		shell(rig.relay_ns, "ip addr add 198.51.100.%d/32 dev %s", i, relay);
		follow();
	}
	assert_string_equal(rig_report("relay1"), "xdp");
	assert_string_equal(rig_report("relay2"),
			    "tc; no XDP program is spare until the daemon restarts");
}

static void add_filter_in_front(void)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)if_nametoindex("relay0"),
		    .attach_point = BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, first, .priority = 1,
		    .prog_fd = load_constant_program(BPF_PROG_TYPE_SCHED_CLS, TC_ACT_OK));

	assert_int_equal(bpf_tc_attach(&hook, &first), 0);
	close(first.prog_fd);
}

/* In tcx we move ahead of the other program. Filters keep the order that the operator gave them. */
TEST(a_program_in_front_that_passes_everything_is_overtaken_or_named)
{
	int links[2];

	rig_start(WORLD_V4, 2, false);
	if (!rig.dp->kernel->has_tcx) {
		add_filter_in_front();
		rig_relay(next_seq++, 10);
		follow();
		assert_non_null(strstr(rig_report("relay0"), "user; data reaches the socket past"));
		assert_string_equal(datapath_name(rig.dp), "user");
		return;
	}
	links[0] = attach_to_tcx("relay0", TC_ACT_OK, true);
	rig_relay(next_seq++, 10);
	follow();
	expect_kernel_copies();
	assert_string_equal(rig_report("relay0"), own_kind());

	rig_close(false);
	links[1] = attach_to_tcx("relay0", TC_ACT_OK, false);
	rig_open();
	for (size_t i = 0; i < rig.n_peers; i++)
		rig_introduce(&rig.peers[i]);
	rig_set_route(TOPIC, 1, 2, false);
	expect_kernel_copies();
	close(links[0]);
	close(links[1]);
}

TEST(a_nic_that_becomes_a_bridges_port_goes_on_forwarding)
{
	rig_start(WORLD_V4, 2, false);
	rig_add_peer(WORLD_V6);
	rig_set_route(TOPIC, 1, 3, false);
	shell(rig.relay_ns, "ip addr flush dev relay0; ip link add br0 address " RELAY_MAC
			    " up type bridge; ip link set relay0 master br0");
	network_configure(rig.relay_ns, "br0", 1, 2);
	follow();
	follow();
	expect_kernel_copies();
	assert_string_equal(rig.kind == DATAPATH_XDP ? rig_report("br0") : "xdp", "xdp");
}

static void open_on(const char *ip)
{
	assert_int_equal(rig_try_open(&rig.dp, rig.kind, address_of(ip, VINE_PORT), PIN_DIR), 0);
	datapath_set_keys(rig.dp, &cluster_key, 1);
}

TEST(an_address_on_loopback_is_served_where_its_traffic_comes)
{
	shell(rig.relay_ns, "ip addr add 198.51.100.1/24 dev relay0; ip addr add " RELAY_V4
			    "/32 dev lo; ip addr del " RELAY_V4 "/24 dev relay0; "
			    "ip route add " WORLD_V4 " dev relay0");
	open_on(RELAY_V4);
	rig_start(WORLD_V4, 2, false);
	expect_kernel_copies();
	assert_string_equal(rig_report("relay0"), own_kind());
	assert_string_equal(rig_report("lo"), "not served");
}

static void reroute_by_relay1(void)
{
	network_add_veth("relay1", "world1");
	shell(rig.relay_ns,
	      "for dev in all relay1; do echo 0 >/proc/sys/net/ipv4/conf/$dev/rp_filter; "
	      "done");
	shell(rig.world_ns,
	      "until ip link show world1 | grep -q 'state UP'; do sleep 0.01; done; "
	      "ip route add " RELAY_V4 " dev world1 src " WORLD_V4
	      "; echo 0 >/proc/sys/net/ipv4/conf/all/rp_filter; ip neigh add " RELAY_V4
	      " lladdr " RELAY_MAC " dev world1");
	rig_relay(next_seq++, 10);
	assert_int_equal(COUNT(forwarded_user), 2);
	follow();
}

TEST(data_that_comes_by_another_interface_brings_tc_there)
{
	open_on(RELAY_V4);
	rig_start(WORLD_V4, 2, false);
	reroute_by_relay1();
	expect_kernel_copies();
	assert_string_equal(rig_report("relay1"), own_kind());
}

TEST(idle_interfaces_leave_room_for_one_that_data_comes_by)
{
	shell(rig.relay_ns,
	      "for i in $(seq %d); do echo link add c$i type veth peer d$i; "
	      "echo addr add 203.0.113.$i/32 dev c$i; done | ip -batch -",
	      MAX_SERVED);
	rig_start(WORLD_V4, 2, false);
	reroute_by_relay1();
	expect_kernel_copies();
}

TEST(an_interface_that_was_not_named_is_reported_if_data_comes_by_it)
{
	rig_start(WORLD_V4, 2, false);
	strcpy(rig.dp->named[rig.dp->n_named++], "relay0");
	reroute_by_relay1();
	assert_string_equal(rig_report("relay1"), "user; --interface leaves it out");
	rig_relay(next_seq++, 10);
	assert_int_equal(COUNT(forwarded_kernel), 0);
}

TEST(a_port_whose_data_all_leaves_by_another_is_reported_as_tc)
{
	struct wire wire;

	rig_start(WORLD_V4, 1, false);
	rig_add_peer_on_second_interface();
	follow();
	rig_set_route(TOPIC, 1, 2, false);
	for (int i = 0; i < VINE_UNREACHABLE_RUN; i++)
		rig_relay(next_seq++, 10);
	assert_non_null(strstr(rig_report("relay0"), "tc; its data has next hops that XDP"));

	rig_set_route(TOPIC, 1, 1, false);
	wire = rig_wire(next_seq++, 10);
	rig_send(&wire);
	rig_expect_copy(&rig.peers[1], &wire);
	assert_string_equal(rig_report("relay0"), "xdp");
}

TEST(a_refusal_is_given_in_the_kernels_words_and_tried_again)
{
	shell(rig.world_ns, "ip link set world0 mtu 9000");
	set_passthrough(rig.world_ns, "world0", true);
	rig_open();
	assert_string_equal(rig_report("relay0"),
			    "tc; veth refuses XDP: veth: Peer MTU is too large to set XDP");
	shell(rig.world_ns, "ip link set world0 mtu 1400");
	shell(rig.relay_ns, "ip link set relay0 mtu 1400");
	follow();
	assert_string_equal(rig_report("relay0"), "xdp");
}

TEST(a_leaf_leaves_the_nic_alone)
{
	static const struct datapath_ops none;
	struct datapath_config config = { .listen = address_of("::", VINE_PORT), .leaf = true };

	set_passthrough(rig.world_ns, "world0", true);
	assert_int_equal(datapath_open(&rig.dp, &config, &none, NULL), 0);
	assert_string_equal(rig_report("relay0"),
			    "user; a leaf relays nothing, and receives fastest by its socket");
	assert_false(datapath_is_loaded(rig.dp));
	assert_in_range(rig.dp->udp.limits[0].longest, 2, UDP_MAX_RUN - 1);
	shell(rig.relay_ns, "! ip link show relay0 | grep xdp");
}

static struct udp_run_limit runs_to(const struct rig_peer *peer)
{
	return rig.dp->udp.limits[peer->index];
}

TEST(only_a_plain_veth_keeps_streams_apart)
{
	shell(rig.relay_ns, "ip link add docker0 up type bridge; ip addr add 203.0.113.1/24 dev "
			    "docker0; ip tuntap add tap0 mode tap; ip link set tap0 up; "
			    "ip route add 203.0.113.200 dev tap0; "
			    "ip neigh add 203.0.113.200 lladdr " WORLD_MAC " dev tap0");
	shell(rig.world_ns, "ip addr add 203.0.113.200/32 dev lo");
	set_passthrough(rig.world_ns, "world0", true);
	rig_start(WORLD_V4, 0, false);
	rig_add_peer_on_second_interface();
	rig_add_peer("203.0.113.200");
	for (size_t i = 0; i < 3; i++) {
		assert_true(runs_to(&rig.peers[i]).longest > 1);
		assert_int_equal(runs_to(&rig.peers[i]).one_stream, i == 1);
	}
	assert_int_equal(runs_to(&rig.peers[2]).longest, UDP_MAX_RUN);
}

/* Without offloads the sender cuts its run up, and the relay's GRO sees it all in one poll. */
static void relay_a_run_with(const char *feature)
{
	struct wire wires[10];

	shell(rig.world_ns, "ethtool -K world0 tso off tx-udp-segmentation off >/dev/null");
	shell(rig.relay_ns, "ethtool -K relay0 gro on %s on", feature);
	rig_start(WORLD_V4, 1, false);
	for (size_t i = 0; i < ARRAY_SIZE(wires); i++)
		wires[i] = rig_wire(next_seq++, 100);
	rig_send_run(wires, ARRAY_SIZE(wires));
	rig_settle();
	for (size_t i = 0; i < ARRAY_SIZE(wires); i++)
		rig_expect_copy(&rig.peers[1], &wires[i]);
	follow();
}

TEST(gro_for_forwarding_merges_nothing_of_ours)
{
	relay_a_run_with("rx-udp-gro-forwarding");
	assert_int_equal(COUNT(forwarded_kernel), 10);
}

TEST(gro_into_lists_is_reported)
{
	relay_a_run_with("rx-gro-list");
	assert_non_null(
		strstr(rig_report("relay0"), "user; datagrams arrive merged, by rx-gro-list"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_KERNEL(an_interface_that_is_made_again_is_served_again),
		ON_KERNEL(programs_that_somebody_has_taken_off_are_put_back),
		RIG_TEST(a_new_port_gets_the_spare_program_and_the_next_is_told_why_not, XDP),
		RIG_TEST(a_program_in_front_that_passes_everything_is_overtaken_or_named, TC),
		ON_KERNEL(a_nic_that_becomes_a_bridges_port_goes_on_forwarding),
		ON_KERNEL(an_address_on_loopback_is_served_where_its_traffic_comes),
		RIG_TEST(data_that_comes_by_another_interface_brings_tc_there, TC),
		RIG_TEST(idle_interfaces_leave_room_for_one_that_data_comes_by, TC),
		RIG_TEST(an_interface_that_was_not_named_is_reported_if_data_comes_by_it, TC),
		RIG_TEST(a_port_whose_data_all_leaves_by_another_is_reported_as_tc, XDP),
		RIG_TEST(a_refusal_is_given_in_the_kernels_words_and_tried_again, AUTO),
		RIG_TEST(a_leaf_leaves_the_nic_alone, AUTO),
		RIG_TEST(only_a_plain_veth_keeps_streams_apart, AUTO),
		RIG_TEST(gro_for_forwarding_merges_nothing_of_ours, TC),
		RIG_TEST(gro_into_lists_is_reported, TC),
	};

	return rig_run_tests("interfaces", tests, ARRAY_SIZE(tests));
}
