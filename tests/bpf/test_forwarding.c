// SPDX-License-Identifier: BSD-2-Clause
/* Datagrams from real sockets, through the relay, to real sockets. */
#include <netinet/in.h>
#include <unistd.h>

#include "rig.h"

static void expect_copies_made(u64 in_kernel, u64 in_daemon)
{
	bool user = rig.kind == DATAPATH_USER;

	assert_int_equal(COUNT(forwarded_kernel), user ? 0 : in_kernel);
	assert_int_equal(COUNT(forwarded_user), user ? in_kernel + in_daemon : in_daemon);
}

/* The sender's checksum is partial on a veth, and the receivers verify theirs. */
static void fan_out(const char *sender_ip)
{
	/* A veth whose peer runs XDP has a ring of 256 slots, and frees them only in batches. */
	size_t widest = rig.kind == DATAPATH_XDP ? 224 : VINE_MAX_NEXT_HOPS;
	const size_t widths[] = { 1, 2, 3, 8, 14, 15, 16, 17, 33, 64, 65, widest };
	u64 copies = 0;
	u32 seq = 0;

	rig_start(sender_ip, 0, false);
	for (size_t i = 0; i < ARRAY_SIZE(widths); i++) {
		while (rig.n_peers <= widths[i])
			rig_add_peer(rig.n_peers % 3 ? WORLD_V4 : WORLD_V6);
		rig_set_route(TOPIC, 1, widths[i], true);
		rig_relay(seq++, 33);
		rig_relay(seq++, VINE_MAX_DATA_PAYLOAD);
		copies += 2 * widths[i];
	}
	expect_copies_made(copies, 0);
	assert_int_equal(rig.n_delivered, seq);
	assert_int_equal(rig_route_stats(ROUTE).received, seq);
	assert_int_equal(rig_route_stats(ROUTE).forwarded, copies);
}

TEST(fans_out_from_ipv4)
{
	fan_out(WORLD_V4);
}

TEST(fans_out_from_ipv6)
{
	fan_out(WORLD_V6);
}

TEST(xdp_needs_no_help_up_to_its_widest_map)
{
	rig_start(WORLD_V6, VINE_XDP_MAX_COPIES, true);
	rig_relay(1, 100);
	expect_copies_made(VINE_XDP_MAX_COPIES, 0);
	assert_int_equal(COUNT(xdp_copies), VINE_XDP_MAX_COPIES);
}

TEST(the_sender_gets_no_copy_and_the_hop_limit_still_delivers)
{
	struct wire wire;

	rig_start(WORLD_V4, 2, true);
	rig_set_route(TOPIC, 0, 3, true);
	rig_relay(1, 10);
	wire = rig_wire(2, 10);
	wire.hops = VINE_MAX_HOPS;
	rig_send(&wire);
	rig_settle();
	assert_int_equal(rig.n_delivered, 2);
	assert_int_equal(COUNT(dropped_hop_limit), 1);
	expect_copies_made(2, 0);
}

/* XDP gets these in one poll, so many broadcasts wait for egress at once. TC gets one packet. */
TEST(a_burst_over_routes_of_several_widths_keeps_them_apart)
{
	struct wire wires[60];

	rig_start(WORLD_V4, 5, false);
	for (size_t width = 1; width <= 5; width++)
		rig_set_route((struct route_key){ width, 0 }, 1, width, false);
	for (size_t i = 0; i < ARRAY_SIZE(wires); i++) {
		wires[i] = rig_wire(i, 50);
		wires[i].route = i < 2 || i >= 40 ? 2 + i % 4 : 1;
	}
	rig_send_run(wires, ARRAY_SIZE(wires));
	rig_settle();
	for (size_t peer = 2; peer <= 5; peer++) {
		for (size_t i = 0; i < ARRAY_SIZE(wires); i++) {
			if (peer <= wires[i].route)
				rig_expect_copy(&rig.peers[peer], &wires[i]);
		}
		rig_expect_nothing(&rig.peers[peer]);
	}
	assert_int_equal(COUNT(handed_up_aggregate), rig.kind == DATAPATH_TC);
	assert_int_equal(rig_route_stats(1).forwarded, 38);
}

static void await_datagrams(int fd, int n)
{
	while (n) {
		if (recv(fd, NULL, 0, 0) < 0)
			await_readable(fd);
		else
			n--;
	}
}

/* Nothing else is sent meanwhile, which would take along copies that were left waiting. */
TEST(any_two_fan_outs_in_one_poll_leave_at_once)
{
	u32 seq = 0;

	rig_start(WORLD_V4, VINE_XDP_MAX_COPIES, false);
	for (size_t width = 1; width <= VINE_XDP_MAX_COPIES; width++)
		rig_set_route((struct route_key){ width, 0 }, 1, width, false);
	for (size_t first = 1; first <= VINE_XDP_MAX_COPIES; first++) {
		for (size_t second = 1; second <= VINE_XDP_MAX_COPIES; second++, seq += 2) {
			struct wire wires[] = { rig_wire(seq, 1), rig_wire(seq + 1, 1) };

			wires[0].route = first;
			wires[1].route = second;
			rig_send_run(wires, ARRAY_SIZE(wires));
			for (size_t peer = 1; peer <= MAX(first, second); peer++)
				await_datagrams(rig.peers[peer].fd,
						1 + (peer <= MIN(first, second)));
		}
	}
	for (size_t peer = 1; peer <= VINE_XDP_MAX_COPIES; peer++)
		rig_expect_nothing(&rig.peers[peer]);
}

TEST(the_kernel_and_the_daemon_share_one_duplicate_filter)
{
	struct wire wires[2];

	rig_start(WORLD_V4, 1, true);
	wires[0] = rig_wire(1, 50);
	wires[1] = rig_wire(2, 50);
	wires[1].stream++; /* so that TC leaves the packet to the daemon */
	rig_send(&wires[0]);
	rig_send_run(wires, 2);
	rig_settle();
	rig_send(&wires[1]);
	rig_settle();
	expect_copies_made(1, 1);
	assert_int_equal(rig.n_delivered, 2);
	assert_int_equal(COUNT(dropped_duplicate), 2);
}

TEST(what_we_publish_never_comes_back)
{
	struct wire wire;
	struct bytes payload;

	rig_start(WORLD_V4, 1, true);
	wire = rig_wire(9, 77);
	payload = wire_payload(&wire);
	datapath_publish(
		rig.dp, &(struct datagram){ ROUTE, STREAM, 9, KEY_ID, 1, payload.data, .len = 77 });
	datapath_flush(rig.dp);
	rig_expect_copy(&rig.peers[1], &wire);
	rig_send(&wire);
	rig_settle();
	assert_int_equal(COUNT(dropped_duplicate), 1);
	assert_int_equal(rig.n_delivered, 0);
	assert_int_equal(rig_route_stats(ROUTE).received, 1);
	expect_copies_made(0, 0);
}

TEST(fragments_are_forwarded_by_the_daemon)
{
	rig_start(WORLD_V4, 2, false);
	shell(rig.world_ns, "ip route add " RELAY_V4 " dev world0 mtu 600");
	rig_relay(1, 1000);
	expect_copies_made(0, 2);
	assert_int_equal(COUNT(handed_up_fragment), 1);
}

/* A veth that runs XDP takes no frame that is larger than a page. */
static size_t allow_jumbos(void)
{
	unsigned int mtu = rig.kind == DATAPATH_XDP ? 3500 : 9000;

	shell(rig.world_ns, "ip link set world0 mtu %u", mtu);
	shell(rig.relay_ns, "ip link set relay0 mtu %u", mtu);
	return mtu - 40 - 8 - sizeof(struct vine_data_hdr);
}

TEST(jumbos_are_forwarded_and_delivered)
{
	size_t largest = allow_jumbos();
	const size_t sizes[] = { VINE_MAX_DATA_PAYLOAD + 1, MIN(VINE_PAGE_PAYLOAD, largest),
				 MIN(VINE_PAGE_PAYLOAD + 1, largest), largest };

	rig_start(WORLD_V4, 1, true);
	rig_add_peer(WORLD_V6);
	rig_set_route(TOPIC, 1, 2, true);
	assert_int_equal(datapath_largest_payload(rig.dp, ROUTE, STREAM), largest);
	for (u32 i = 0; i < ARRAY_SIZE(sizes); i++)
		rig_relay(i, sizes[i]);
	expect_copies_made(2 * ARRAY_SIZE(sizes), 0);
	assert_int_equal(rig.n_delivered, ARRAY_SIZE(sizes));
}

TEST(a_jumbo_too_big_for_one_next_hop_is_counted_and_reaches_the_others)
{
	struct wire wire;

	allow_jumbos();
	shell(rig.relay_ns, "ip route add " WORLD_V6 " dev relay0 mtu 1280");
	rig_start(WORLD_V4, 1, false);
	rig_add_peer(WORLD_V6);
	rig_set_route(TOPIC, 1, 2, false);
	assert_int_equal(datapath_largest_payload(rig.dp, ROUTE, STREAM), VINE_MAX_DATA_PAYLOAD);
	wire = rig_wire(1, 3000);
	rig_send(&wire);
	rig_settle();
	rig_expect_copy(&rig.peers[1], &wire);
	rig_expect_nothing(&rig.peers[2]);
	assert_int_equal(COUNT(dropped_too_big), 1);
	rig_relay(2, VINE_MAX_DATA_PAYLOAD);
}

TEST(an_unresolved_neighbour_is_left_to_the_daemon_until_it_resolves)
{
	rig_start(WORLD_V4, 1, false);
	shell(rig.relay_ns, "ip neigh del " WORLD_V6 " dev relay0");
	rig_add_peer(WORLD_V6);
	rig_set_route(TOPIC, 1, 2, false);
	rig_relay(1, 300);
	expect_copies_made(1, 1);
	assert_int_equal(COUNT(handed_up_unresolved), 1);
	rig_settle();
	rig_relay(2, 300);
	expect_copies_made(3, 1);
	assert_int_equal(rig_route_stats(ROUTE).forwarded, 4);
}

TEST(routers_and_changes_of_address_are_followed)
{
	shell(rig.world_ns, "ip addr add 198.51.100.1/32 dev lo; ip addr add 2001:db8:1::1 dev lo");
	rig_start(WORLD_V4, 0, false);
	rig_add_peer("198.51.100.1");
	rig_add_peer("2001:db8:1::1");
	rig_set_route(TOPIC, 1, 2, false);
	shell(rig.relay_ns, "ip route add 198.51.100.0/24 via " WORLD_V4
			    "; ip route add 2001:db8:1::/64 via " WORLD_V6);
	rig_settle();
	rig_relay(1, 10);

	shell(rig.world_ns,
	      "ip link set world0 address 02:00:00:00:00:99; for ip in " RELAY_V4 " " RELAY_V6
	      "; do ip neigh replace $ip lladdr " RELAY_MAC " dev world0; done");
	shell(rig.relay_ns, "for ip in " WORLD_V4 " " WORLD_V6
			    "; do ip neigh replace $ip lladdr 02:00:00:00:00:99 dev relay0; done");
	rig_settle();
	rig_relay(2, 10);
	expect_copies_made(4, 0);
	shell(rig.relay_ns,
	      "cat /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding");
	assert_string_equal(rig.output, "0\n0\n");
}

TEST(next_hops_may_be_on_several_interfaces)
{
	rig_start(WORLD_V4, 2, false);
	rig_add_peer_on_second_interface();
	rig_set_route(TOPIC, 1, 3, false);
	rig_relay(1, 10);
	expect_copies_made(3, 0);
}

TEST(a_congested_peer_starves_nobody)
{
	rig_start(WORLD_V4, 0, false);
	rig_add_peer_on_second_interface();
	rig_add_peer(WORLD_V4);
	rig_add_peer(WORLD_V4);
	rig_set_route(TOPIC, 1, 3, false);
	shell(rig.relay_ns, "tc qdisc add dev relay1 root pfifo limit 0");
	for (u32 seq = 0; seq < 3; seq++) {
		struct wire wire = rig_wire(seq, 10);

		rig_send(&wire);
		rig_settle();
		rig_expect_nothing(&rig.peers[1]);
		rig_expect_copy(&rig.peers[2], &wire);
		rig_expect_copy(&rig.peers[3], &wire);
	}
	assert_int_equal(COUNT(dropped_send_failed), 3);
	expect_copies_made(6, 0);
}

TEST(an_overflowing_veth_is_counted_and_starves_no_peer_for_good)
{
	struct wire wires[64];
	u64 arrived = 0;

	rig_start(WORLD_V4, 32, false);
	for (size_t i = 0; i < ARRAY_SIZE(wires); i++)
		wires[i] = rig_wire(i, 10);
	rig_send_run(wires, ARRAY_SIZE(wires));
	await_readable(rig.peers[1].fd);
	rig_settle();
	datapath_tick(rig.dp, clock_now_us());
	for (size_t peer = 1; peer <= 32; peer++) {
		u64 before = arrived;
		struct bytes got;
		struct addr from;

		while (receive_bytes(rig.peers[peer].fd, &got, &from))
			arrived++;
		assert_true(arrived > before);
	}
	assert_true(COUNT(dropped_interface_full) > 0);
	assert_true(arrived + COUNT(dropped_interface_full) >= ARRAY_SIZE(wires) * 32);
}

TEST(copies_and_answers_come_from_the_address_that_the_peer_knows)
{
	static const u8 hello[] = { VINE_WIRE_VERSION, VINE_TYPE_HELLO };
	struct addr second = address_of("192.0.2.77", VINE_PORT), from;
	struct rig_peer *peer = &rig.peers[1];
	struct bytes got;
	struct wire wire;

	rig_start(WORLD_V4, 1, false);
	shell(rig.relay_ns, "ip addr add 192.0.2.77/24 dev relay0");
	shell(rig.world_ns, "ip neigh add 192.0.2.77 lladdr " RELAY_MAC " dev world0");
	peer->spec.path.local = second;
	datapath_peer_update(rig.dp, peer->index, &peer->spec);
	rig_settle();

	wire = rig_wire(1, 10);
	got = wire_encode(&wire);
	send_bytes(rig.peers[0].fd, &second, got.data, got.len);
	send_bytes(peer->fd, &second, hello, sizeof(hello));
	rig_settle();
	for (int i = 0; i < 2; i++) {
		assert_true(receive_bytes(peer->fd, &got, &from));
		assert_true(addr_equal(&from, &second));
	}
	expect_copies_made(1, 0);
}

TEST(tcp_on_our_port_is_unaffected)
{
	struct addr addr = address_of(RELAY_V4, VINE_PORT);
	int listener = socket(AF_INET, SOCK_STREAM, 0), client, server;
	struct sockaddr_storage ss;
	socklen_t len = addr_to_sockaddr(&addr, &ss);
	struct bytes sent, got;
	struct wire wire;

	rig_start(WORLD_V4, 1, true);
	wire = rig_wire(1, 1000);
	sent = wire_encode(&wire);
	assert_false(bind(listener, (struct sockaddr *)&ss, len) || listen(listener, 1));
	enter(rig.world_ns);
	client = socket(AF_INET, SOCK_STREAM, 0);
	enter(rig.relay_ns);
	assert_int_equal(connect(client, (struct sockaddr *)&ss, len), 0);
	server = accept(listener, NULL, NULL);
	assert_int_equal(write(client, sent.data, sent.len), sent.len);
	assert_int_equal(recv(server, got.data, sent.len, MSG_WAITALL), sent.len);
	assert_memory_equal(got.data, sent.data, sent.len);
	close(client);
	close(server);
	close(listener);
}

static void count_route(void *ctx, const struct datapath_route *route,
			const struct datapath_route_stats *stats)
{
	*(size_t *)ctx += route->n_peers == 2 && stats->received == (route->key.id % 1000 == 0);
}

TEST(holds_a_hundred_thousand_routes)
{
	size_t as_expected = 0;

	rig_start(WORLD_V4, 2, false);
	rig_set_route(TOPIC, 0, 0, false);
	for (u64 id = 1; id <= VINE_MAX_ROUTES + 1; id++)
		rig_set_route((struct route_key){ id, 0 }, 1, 2, false);
	assert_int_equal(COUNT(dropped_routes_full), 1);
	/* A full table still takes changes. */
	rig_set_route((struct route_key){ 1000, 0 }, 1, 2, true);
	for (u32 id = 1000; id <= VINE_MAX_ROUTES; id += 1000) {
		struct wire wire = rig_wire(id, 10);

		wire.route = id;
		rig_send(&wire);
		rig_settle();
		rig_expect_copy(&rig.peers[1], &wire);
		rig_expect_copy(&rig.peers[2], &wire);
	}
	assert_int_equal(rig.n_delivered, 1);
	datapath_routes(rig.dp, count_route, &as_expected);
	assert_int_equal(as_expected, VINE_MAX_ROUTES);
}

/* A table that is full of strangers' entries refuses a write, as one without memory does. */
TEST(a_route_that_the_kernel_refused_is_written_later)
{
	struct vine_route_key stranger = { .id = ~0ULL };
	struct vine_route nothing = { 0 };
	int fd;

	rig_start(WORLD_V4, 2, false);
	rig_set_route(TOPIC, 0, 0, false);
	fd = bpf_map__fd(rig.dp->kernel->bpf->maps.vine_routes);
	while (!kernel_map_update(fd, &stranger, &nothing))
		stranger.stream++;
	rig_set_route(TOPIC, 1, 2, false);
	datapath_tick(rig.dp, clock_now_us());
	assert_int_equal(COUNT(dropped_routes_full), 1);
	stranger.stream = 0;
	assert_int_equal(bpf_map_delete_elem(fd, &stranger), 0);
	datapath_tick(rig.dp, clock_now_us());
	rig_relay(1, 10);
	expect_copies_made(2, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_ALL(fans_out_from_ipv4),
		ON_ALL(fans_out_from_ipv6),
		RIG_TEST(xdp_needs_no_help_up_to_its_widest_map, XDP),
		ON_ALL(the_sender_gets_no_copy_and_the_hop_limit_still_delivers),
		ON_ALL(a_burst_over_routes_of_several_widths_keeps_them_apart),
		RIG_TEST(any_two_fan_outs_in_one_poll_leave_at_once, XDP),
		RIG_TEST(the_kernel_and_the_daemon_share_one_duplicate_filter, TC),
		ON_ALL(what_we_publish_never_comes_back),
		ON_KERNEL(fragments_are_forwarded_by_the_daemon),
		ON_ALL(jumbos_are_forwarded_and_delivered),
		ON_ALL(a_jumbo_too_big_for_one_next_hop_is_counted_and_reaches_the_others),
		ON_KERNEL(an_unresolved_neighbour_is_left_to_the_daemon_until_it_resolves),
		ON_KERNEL(routers_and_changes_of_address_are_followed),
		ON_KERNEL(next_hops_may_be_on_several_interfaces),
		RIG_TEST(a_congested_peer_starves_nobody, TC),
		RIG_TEST(an_overflowing_veth_is_counted_and_starves_no_peer_for_good, XDP),
		ON_ALL(copies_and_answers_come_from_the_address_that_the_peer_knows),
		ON_KERNEL(tcp_on_our_port_is_unaffected),
		RIG_TEST(holds_a_hundred_thousand_routes, XDP),
		RIG_TEST(holds_a_hundred_thousand_routes, USER),
		RIG_TEST(a_route_that_the_kernel_refused_is_written_later, TC),
	};

	return rig_run_tests("forwarding", tests, ARRAY_SIZE(tests));
}
