// SPDX-License-Identifier: BSD-2-Clause
/* Choosing a datapath, living beside other programs, restarting, and leaving. */
#include <errno.h>
#include <linux/pkt_cls.h>
#include <stdlib.h>
#include <sys/capability.h>
#include <sys/mount.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include "rig.h"

/* Ours and others', in tcx and as filters. */
static unsigned int count_tc_programs(void)
{
	u32 ids[8], n = ARRAY_SIZE(ids), flags;

	if (bpf_prog_query((int)if_nametoindex("relay0"), TCX_INGRESS, 0, &flags, ids, &n))
		n = 0;
	shell(rig.relay_ns, "tc filter show dev relay0 ingress | grep handle | wc -l");
	return n + (unsigned int)strtoul(rig.output, NULL, 10);
}

static void expect_nothing_left(void)
{
	assert_int_equal(count_tc_programs(), 0);
	shell(rig.relay_ns, "ip link show relay0; tc qdisc show dev relay0; ls /sys/fs/bpf");
	assert_null(strstr(rig.output, "xdp"));
	assert_null(strstr(rig.output, "clsact"));
	assert_null(strstr(rig.output, "vine"));
}

static void expect_relaying_by(const char *name)
{
	rig_start(WORLD_V4, 3, false);
	assert_string_equal(datapath_name(rig.dp), name);
	rig_relay(1, 10);
	assert_int_equal(COUNT(forwarded_kernel), strcmp(name, "user") != 0 ? 3 : 0);
}

static int try_kind(enum datapath_kind kind, const char *ip)
{
	return rig_try_open(&rig.dp, kind, address_of(ip, VINE_PORT), PIN_DIR);
}

TEST(auto_takes_tc_when_the_veth_peer_has_no_program)
{
	assert_int_equal(try_kind(DATAPATH_XDP, "::"), -EOPNOTSUPP);
	expect_nothing_left();
	expect_relaying_by("tc");
}

TEST(auto_follows_the_veth_peers_program)
{
	set_passthrough(rig.world_ns, "world0", true);
	expect_relaying_by("xdp");
	for (int attached = 0; attached <= 1; attached++) {
		set_passthrough(rig.world_ns, "world0", attached);
		rig_pass(1);
		assert_string_equal(datapath_name(rig.dp), attached ? "xdp" : "tc");
		rig_relay(2 + attached, 10);
	}
	assert_int_equal(COUNT(forwarded_kernel), 9);
}

TEST(auto_leaves_another_xdp_program_in_place)
{
	set_passthrough(rig.world_ns, "world0", true);
	set_passthrough(rig.relay_ns, "relay0", true);
	assert_int_equal(try_kind(DATAPATH_XDP, "::"), -EOPNOTSUPP);
	expect_relaying_by("tc");
	rig_close(false);
	shell(rig.relay_ns, "ip link show relay0 | grep prog/xdp");
}

TEST(auto_takes_tc_where_xdp_would_need_several_buffers_or_be_generic)
{
	set_passthrough(rig.world_ns, "world0", true);
	shell(rig.relay_ns, "ip link add br0 type bridge; ip addr add 198.51.100.1/24 dev br0");
	assert_int_equal(try_kind(DATAPATH_XDP, "198.51.100.1"), -EOPNOTSUPP);
	assert_int_equal(try_kind(DATAPATH_AUTO, "198.51.100.1"), 0);
	assert_string_equal(datapath_name(rig.dp), "tc");
	rig_close(false);

	set_passthrough(rig.world_ns, "world0", false);
	shell(rig.world_ns, "ip link set world0 mtu 9000");
	set_passthrough(rig.world_ns, "world0", true);
	expect_relaying_by("tc");
}

TEST(auto_takes_user_on_loopback)
{
	assert_int_equal(try_kind(DATAPATH_TC, "127.0.0.1"), -EOPNOTSUPP);
	assert_int_equal(try_kind(DATAPATH_AUTO, "127.0.0.1"), 0);
	assert_string_equal(datapath_name(rig.dp), "user");
}

static void open_with(const int *caps, size_t n)
{
	use_capabilities(caps, n);
	rig_open();
	use_capabilities(NULL, 0);
}

TEST(auto_takes_user_without_privileges)
{
	open_with((int[]){ 0 }, 0);
	expect_relaying_by("user");
	expect_nothing_left();
}

TEST(opens_runs_and_leaves_with_the_capabilities_that_it_names)
{
	int caps[8];

	open_with((int[]){ CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN }, 3);
	rig_start(WORLD_V4, 3, false);
	use_capabilities(caps, datapath_capabilities(rig.dp, caps, ARRAY_SIZE(caps)));
	rig_set_route(TOPIC, 1, 3, true);
	datapath_tick(rig.dp, clock_now_us());
	rig_relay(1, 10);
	assert_string_equal(datapath_name(rig.dp), "xdp");
	assert_int_equal(streams_mark(rig.dp, STREAM, 1, 0), VINE_DUPLICATE);
	assert_int_equal(rig_route_stats(ROUTE).forwarded, 3);
	assert_int_equal(rig.n_delivered, 1);
	rig_close(false);
	use_capabilities(NULL, 0);
	expect_nothing_left();
}

TEST(later_filters_see_foreign_traffic_and_stay)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = (int)if_nametoindex("relay0"),
		    .attach_point = BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, firewall,
		    .prog_fd = load_constant_program(BPF_PROG_TYPE_SCHED_CLS, TC_ACT_SHOT));
	struct bytes control = { 2, { VINE_WIRE_VERSION, VINE_TYPE_CONTROL } };
	struct wire wire;

	rig_start(WORLD_V4, 1, false);
	bpf_tc_hook_create(&hook);
	rig.n_control = 0;
	assert_int_equal(bpf_tc_attach(&hook, &firewall), 0);
	wire = rig_wire(1, 10);
	rig_send_bytes(&control);
	rig_send(&wire);
	rig_expect_copy(&rig.peers[1], &wire);
	datapath_poll(rig.dp);
	assert_int_equal(rig.n_control, 0);
	rig_close(false);
	assert_int_equal(count_tc_programs(), 1);
}

TEST(daemons_share_an_interface_but_not_a_pin_directory)
{
	struct datapath *port, *address;

	set_passthrough(rig.world_ns, "world0", true);
	expect_relaying_by("xdp");
	shell(rig.relay_ns, "ip addr add 192.0.2.77/24 dev relay0");
	assert_int_equal(rig_try_open(&port, DATAPATH_AUTO, address_of(RELAY_V4, 9000), PIN_DIR),
			 0);
	assert_int_equal(
		rig_try_open(&address, DATAPATH_AUTO, address_of("192.0.2.77", 9000), NULL), 0);
	assert_string_equal(datapath_name(port), "tc");
	assert_null(datapath_peer(port, 0));
	assert_int_equal(datapath_unload(PIN_DIR), -EBUSY);
	assert_int_equal(count_tc_programs(), 3);

	datapath_close(port, true);
	rig_relay(2, 10);
	shell(rig.relay_ns, "ls " PIN_DIR_AS_MADE "/vine_routes");
	rig_close(false);
	assert_int_equal(count_tc_programs(), 1);
	datapath_close(address, false);
	expect_nothing_left();
}

TEST(a_kept_datapath_forwards_until_it_is_unloaded)
{
	rig_start(WORLD_V6, 3, false);
	rig_close(true);
	rig_relay(1, 10);
	assert_int_equal(datapath_unload(PIN_DIR), 0);
	expect_nothing_left();
	assert_int_equal(datapath_unload(PIN_DIR), -ENOENT);
}

TEST(the_kernel_stops_when_the_lease_ends)
{
	rig_start(WORLD_V4, 2, false);
	datapath_tick(rig.dp, clock_now_us() - 62 * SEC);
	rig_relay(1, 10);
	assert_int_equal(COUNT(handed_up_lease_ended), 1);
	assert_int_equal(COUNT(forwarded_kernel), 0);
	datapath_tick(rig.dp, clock_now_us());
	rig_relay(2, 10);
	assert_int_equal(COUNT(forwarded_kernel), 2);
}

TEST(the_next_daemon_inherits_for_a_while)
{
	struct wire wire;

	rig_start(WORLD_V4, 20, false);
	rig_set_route((struct route_key){ ROUTE, STREAM }, 1, 20, false);
	rig_relay(1, 10);
	rig_close(true);
	rig_open();
	assert_int_equal(count_tc_programs(), 1);
	assert_string_equal(datapath_peer(rig.dp, rig.peers[2].index)->name, "peer2");

	rig_add_peer(WORLD_V6);
	rig_set_route(TOPIC, 21, 1, false);
	wire = rig_wire(1, 10);
	rig_send(&wire);
	rig_relay(2, 10);
	assert_int_equal(COUNT(dropped_duplicate), 1);
	assert_int_equal(COUNT(forwarded_kernel), 41);

	datapath_tick(rig.dp, clock_now_us() + INHERITANCE_US);
	assert_null(datapath_peer(rig.dp, rig.peers[2].index));
	wire = rig_wire(3, 10);
	rig_send(&wire);
	rig_settle();
	assert_int_equal(COUNT(dropped_unknown_link), 1);
	rig_introduce(&rig.peers[0]);
	wire = rig_wire(3, 10);
	rig_send(&wire);
	rig_expect_copy(&rig.peers[21], &wire);
	assert_int_equal(COUNT(forwarded_kernel), 42);
	rig_close(false);
	expect_nothing_left();
}

TEST(a_node_gets_one_copy_however_often_its_relay_restarts)
{
	rig_start(WORLD_V4, 1, false);
	for (u32 seq = 0; seq < 3; seq++) {
		rig_close(true);
		rig_open();
		rig_introduce(&rig.peers[1]);
		rig_set_route(TOPIC, 1, 1, false);
		rig_relay(seq, 10);
	}
}

static void expect_flags(u32 seq, u8 kept)
{
	struct wire wire = rig_wire(seq, 10);

	wire.flags = VINE_FLAG_POLL | VINE_FLAG_SURVEY;
	rig_send(&wire);
	rig_settle();
	wire.flags = kept;
	rig_expect_copy(&rig.peers[1], &wire);
}

TEST(no_poll_goes_in_the_name_of_an_earlier_daemon)
{
	rig_start(WORLD_V4, 1, false);
	rig_close(true);
	rig_open();
	expect_flags(1, 0);
	datapath_tick(rig.dp, clock_now_us() + INHERITANCE_US);
	rig_introduce(&rig.peers[0]);
	rig_introduce(&rig.peers[1]);
	rig_set_route(TOPIC, 1, 1, false);
	expect_flags(2, VINE_FLAG_POLL | VINE_FLAG_SURVEY);
}

/* Nobody reads the daemon's socket here, so a datagram that the kernel missed would be lost. */
TEST(restarts_make_no_pause)
{
	pid_t restarter;
	int status;

	rig_start(WORLD_V4, 2, false);
	rig_close(true);
	restarter = fork();
	if (!restarter) {
		static const enum datapath_kind kinds[] = { DATAPATH_XDP, DATAPATH_TC,
							    DATAPATH_XDP };

		for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
			if (try_kind(kinds[i], "::"))
				_exit(1);
			datapath_close(rig.dp, true);
		}
		_exit(0);
	}
	for (u32 seq = 0; !waitpid(restarter, &status, WNOHANG); seq++)
		rig_relay(seq, 10);
	assert_int_equal(status, 0);
}

TEST(a_datapath_left_under_another_name_lets_its_successors_data_pass)
{
	rig_open();
	datapath_tick(rig.dp, clock_now_us() - 5 * SEC);
	rig_close(true);
	assert_int_equal(rig_try_open(&rig.dp, DATAPATH_AUTO, address_of("::", VINE_PORT), NULL),
			 0);
	datapath_set_keys(rig.dp, &cluster_key, 1);
	expect_relaying_by("tc");
}

TEST(another_layout_is_replaced)
{
	rig_start(WORLD_V4, 1, false);
	rig.dp->state->layout++;
	rig_close(true);
	rig_open();
	assert_null(datapath_peer(rig.dp, rig.peers[0].index));
	assert_int_equal(count_tc_programs(), 1);
	rig_introduce(&rig.peers[0]);
	rig_introduce(&rig.peers[1]);
	rig_set_route(TOPIC, 1, 1, false);
	rig_relay(1, 10);
	assert_int_equal(COUNT(forwarded_kernel), 1);
}

TEST(the_user_datapath_removes_a_pinned_one)
{
	rig_open();
	rig_close(true);
	rig.kind = DATAPATH_USER;
	expect_relaying_by("user");
	expect_nothing_left();
}

TEST(a_filter_left_by_a_crash_without_a_bpffs_does_no_harm)
{
	struct utsname kernel;
	pid_t crasher;
	int status;

	uname(&kernel);
	assert_int_equal(mount("none", "/sys/fs/bpf", "tmpfs", 0, NULL), 0);
	crasher = fork();
	if (!crasher)
		_exit(try_kind(DATAPATH_TC, RELAY_V4));
	assert_int_equal(waitpid(crasher, &status, 0), crasher);
	assert_int_equal(status, 0);
	/* A tcx link ends with its process. */
	assert_int_equal(count_tc_programs(), strverscmp(kernel.release, "6.6") < 0);
	expect_relaying_by(rig.kind == DATAPATH_TC ? "tc" : "user");
	rig_close(true);
	expect_nothing_left();
	assert_int_equal(umount("/sys/fs/bpf"), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(auto_takes_tc_when_the_veth_peer_has_no_program, AUTO),
		RIG_TEST(auto_follows_the_veth_peers_program, AUTO),
		RIG_TEST(auto_leaves_another_xdp_program_in_place, AUTO),
		RIG_TEST(auto_takes_tc_where_xdp_would_need_several_buffers_or_be_generic, AUTO),
		RIG_TEST(auto_takes_user_on_loopback, AUTO),
		RIG_TEST(auto_takes_user_without_privileges, AUTO),
		RIG_TEST(opens_runs_and_leaves_with_the_capabilities_that_it_names, XDP),
		RIG_TEST(later_filters_see_foreign_traffic_and_stay, TC),
		RIG_TEST(daemons_share_an_interface_but_not_a_pin_directory, AUTO),
		ON_KERNEL(a_kept_datapath_forwards_until_it_is_unloaded),
		ON_KERNEL(the_kernel_stops_when_the_lease_ends),
		ON_KERNEL(the_next_daemon_inherits_for_a_while),
		RIG_TEST(a_node_gets_one_copy_however_often_its_relay_restarts, TC),
		ON_KERNEL(no_poll_goes_in_the_name_of_an_earlier_daemon),
		RIG_TEST(restarts_make_no_pause, XDP),
		RIG_TEST(a_datapath_left_under_another_name_lets_its_successors_data_pass, XDP),
		ON_KERNEL(another_layout_is_replaced),
		RIG_TEST(the_user_datapath_removes_a_pinned_one, XDP),
		RIG_TEST(a_filter_left_by_a_crash_without_a_bpffs_does_no_harm, TC),
		RIG_TEST(a_filter_left_by_a_crash_without_a_bpffs_does_no_harm, USER),
	};

	return rig_run_tests("lifecycle", tests, ARRAY_SIZE(tests));
}
