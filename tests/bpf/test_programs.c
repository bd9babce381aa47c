// SPDX-License-Identifier: BSD-2-Clause
/* The real programs, run on single frames: a frame in, a verdict and a frame out. */
#include <linux/pkt_cls.h>
#include <netinet/in.h>
#include <pthread.h>
#include <unistd.h>

#include "rig.h"

#include "bpf/xdp.skel.h"

#define V4_DATAGRAM_AT (14 + 20 + 8)

enum verdict {
	PASSED,
	CONSUMED,
	SENT
};

static enum verdict run(struct bytes *frame)
{
	const struct kernel *kernel = rig.dp->kernel;
	u32 ifindex = if_nametoindex("relay0");
	struct xdp_md xdp = { .data_end = frame->len, .ingress_ifindex = ifindex };
	struct __sk_buff skb = { .ifindex = ifindex };
	u64 copies = COUNT(forwarded_kernel);
	bool is_xdp = rig.kind == DATAPATH_XDP;
	LIBBPF_OPTS(bpf_test_run_opts, opts, .data_in = frame->data, .data_size_in = frame->len,
		    .data_out = frame->data, .data_size_out = sizeof(frame->data),
		    .ctx_in = is_xdp ? (void *)&xdp : &skb,
		    .ctx_size_in = is_xdp ? sizeof(xdp) : sizeof(skb));

	rig_renew_lease();
	assert_int_equal(
		bpf_prog_test_run_opts(bpf_program__fd(is_xdp ? kernel->hooks[0].bpf->progs.vine_xdp
							      : kernel->bpf->progs.vine_tc),
				       &opts),
		0);
	frame->len = opts.data_size_out;
	if (opts.retval == (is_xdp ? XDP_PASS : (u32)TC_ACT_UNSPEC))
		return PASSED;
	if (is_xdp ? opts.retval == XDP_REDIRECT : COUNT(forwarded_kernel) > copies)
		return SENT;
	assert_true(is_xdp ? opts.retval == XDP_DROP
			   : opts.retval == TC_ACT_SHOT || opts.retval == TC_ACT_STOLEN);
	return CONSUMED;
}

static struct bytes frame_of(struct wire wire, const char *to_ip, u16 port)
{
	struct addr to = address_of(to_ip, port);
	struct addr from = address_of(addr_is_v4(&to) ? WORLD_V4 : WORLD_V6, 999);
	struct bytes datagram = wire_encode(&wire);

	return wire_frame(&datagram, &from, &to, true);
}

static enum verdict run_wire(struct wire wire)
{
	struct bytes frame = frame_of(wire, RELAY_V4, VINE_PORT);

	return run(&frame);
}

/* Only a live frame meets XDP's egress program, so this one takes the veth. */
static void expect_exact_copy(struct wire wire, const char *in_ip, const struct rig_peer *peer)
{
	const struct addr *to = &peer->spec.path.remote;
	struct addr from = address_of(addr_is_v4(to) ? RELAY_V4 : RELAY_V6, VINE_PORT);
	struct bytes frame = frame_of(wire, in_ip, VINE_PORT), copy, expected;
	size_t protocol_at = addr_is_v4(to) ? 14 + 9 : 14 + 6;
	int fd = world_frame_socket("world0");

	assert_int_equal(write(fd, frame.data, frame.len), frame.len);
	do {
		await_readable(fd);
		frame.len = read(fd, frame.data, sizeof(frame.data));
	} while (frame.data[0] != 2 || frame.data[protocol_at] != IPPROTO_UDP);
	close(fd);
	copy = wire_copy(wire, peer, frame.data + V4_DATAGRAM_AT + (addr_is_v4(to) ? 0 : 20));
	expected = wire_frame(&copy, &from, to, false);
	assert_int_equal(frame.len, expected.len);
	assert_memory_equal(frame.data, expected.data, frame.len);
}

TEST(copies_are_exact_within_and_across_families)
{
	static const size_t sizes[] = { 0, 1, 2, 127, 256, 257, VINE_MAX_DATA_PAYLOAD };
	u32 seq = 0;

	rig_start(WORLD_V4, 1, false);
	rig_add_peer(WORLD_V6);
	for (size_t peer = 1; peer <= 2; peer++) {
		rig_set_route(TOPIC, peer, 1, false);
		for (size_t i = 0; i < 2 * ARRAY_SIZE(sizes); i++) {
			struct wire wire = rig_wire(seq++, sizes[i / 2]);

			wire.flags = (u8)i;
			expect_exact_copy(wire, i % 2 ? RELAY_V4 : RELAY_V6, &rig.peers[peer]);
		}
	}
	assert_int_equal(COUNT(forwarded_kernel), seq);
}

#define EXPECT_DROP(counter, change)                          \
	do {                                                  \
		struct wire wire = rig_wire(1, 10);           \
		u64 before = COUNT(counter);                  \
		change;                                       \
		assert_int_equal(run_wire(wire), CONSUMED);   \
		assert_int_equal(COUNT(counter), before + 1); \
	} while (0)

TEST(each_drop_has_its_reason)
{
	rig_start(WORLD_V4, 1, false);
	EXPECT_DROP(dropped_unknown_link, wire.link = 500);
	EXPECT_DROP(dropped_unknown_link, wire.link = UINT16_MAX);
	EXPECT_DROP(dropped_unknown_link, wire.link = datapath_link_reserve(rig.dp));
	EXPECT_DROP(dropped_bad_tag, wire.link_key[0] ^= 1);
	EXPECT_DROP(dropped_stale_stamp, wire.stamp -= VINE_STAMP_MAX_AGE + 2);
	EXPECT_DROP(dropped_stale_stamp, wire.stamp += VINE_STAMP_MAX_AGE + 2);
	EXPECT_DROP(dropped_unknown_key, wire.key_id++);
	EXPECT_DROP(dropped_no_route, wire.route++);

	/* None of those has touched the duplicate filter. */
	assert_int_equal(run_wire(rig_wire(1, 10)), SENT);
	EXPECT_DROP(dropped_duplicate, wire.hops = 3);
	EXPECT_DROP(dropped_too_old, wire.seq -= VINE_WINDOW_BLOCKS * VINE_BLOCK_SEQS);
	EXPECT_DROP(dropped_hop_limit, (wire.seq = 2, wire.hops = VINE_MAX_HOPS));
	assert_int_equal(rig_route_stats(ROUTE).forwarded, 1);
}

TEST(no_altered_header_bit_is_forwarded)
{
	rig_start(WORLD_V4, 1, true);
	for (size_t bit = 0; bit < 8 * sizeof(struct vine_data_hdr); bit++) {
		struct bytes frame = frame_of(rig_wire(1, 10), RELAY_V4, VINE_PORT);

		frame.data[V4_DATAGRAM_AT + bit / 8] ^= 1 << bit % 8;
		assert_int_not_equal(run(&frame), SENT);
	}
	assert_int_equal(rig_route_stats(ROUTE).received, 0);
	assert_int_equal(run_wire(rig_wire(1, 10)), SENT);
}

TEST(no_altered_bit_of_keyed_data_is_forwarded_or_marked_as_seen)
{
	struct datapath_keyed_hop hop = { .from = { "key" }, .peer = 1 };

	rig_start(WORLD_V4, 1, false);
	datapath_keyed_set(rig.dp, &hop, 1);
	rig_prove();
	for (size_t bit = 0; bit < 8 * (sizeof(struct vine_data_hdr) + sizeof(hop.from)); bit++) {
		struct bytes frame = frame_of(rig_keyed(1, 10, hop.from), RELAY_V4, VINE_PORT);

		frame.data[V4_DATAGRAM_AT + bit / 8] ^= 1 << bit % 8;
		assert_int_not_equal(run(&frame), SENT);
	}
	expect_exact_copy(rig_keyed(1, 10, hop.from), RELAY_V6, &rig.peers[1]);
}

/* What a program sees if its entry is freed, and used again, just after the lookup. */
TEST(no_word_of_another_route_is_followed)
{
	struct vine_route_key ours = { ROUTE, 0 }, other = { ROUTE + 1, 0 };
	struct vine_route value, theirs;
	int fd;

	rig_start(WORLD_V4, 2, false);
	rig_set_route(TOPIC, 1, 1, false);
	rig_set_route((struct route_key){ other.id, 0 }, 2, 1, true);
	fd = bpf_map__fd(rig.dp->kernel->bpf->maps.vine_routes);
	assert_false(bpf_map_lookup_elem(fd, &ours, &value) ||
		     bpf_map_lookup_elem(fd, &other, &theirs));
	for (int parts = 1; parts < 8; parts++) {
		struct vine_route mixed = value;

		mixed.check = (parts & 1 ? theirs : value).check;
		mixed.action.local = (parts & 2 ? theirs : value).action.local;
		mixed.action.peers = (parts & 4 ? theirs : value).action.peers;
		assert_int_equal(bpf_map_update_elem(fd, &ours, &mixed, BPF_EXIST), 0);
		EXPECT_DROP(dropped_no_route, (void)0);
	}
	assert_int_equal(bpf_map_update_elem(fd, &ours, &value, BPF_EXIST), 0);
	expect_exact_copy(rig_wire(1, 10), RELAY_V4, &rig.peers[1]);
}

static void expect_untouched(struct bytes frame)
{
	struct bytes out = frame;

	assert_int_equal(run(&out), PASSED);
	assert_int_equal(out.len, frame.len);
	assert_memory_equal(out.data, frame.data, frame.len);
}

TEST(what_is_not_our_data_passes_untouched)
{
	static const struct {
		size_t at;
		u8 value;
	} changes[] = {
		{ 13, 0x06 }, /* ARP */
		{ 14, 0x46 }, /* IP options */
		{ 20, 0x20 }, /* a first fragment */
		{ 21, 0x10 }, /* a later one */
		{ 23, 6 },    /* TCP */
		{ V4_DATAGRAM_AT, VINE_WIRE_VERSION + 1 },
		{ V4_DATAGRAM_AT + 1, VINE_TYPE_CONTROL },
	};
	struct bytes good;

	rig_start(WORLD_V4, 1, false);
	good = frame_of(rig_wire(1, 10), RELAY_V4, VINE_PORT);
	expect_untouched(frame_of(rig_wire(1, 10), RELAY_V4, VINE_PORT + 1));
	expect_untouched(frame_of(rig_wire(1, 10), "192.0.2.9", VINE_PORT));
	expect_untouched(frame_of(rig_wire(1, 10), "2001:db8::9", VINE_PORT));
	expect_untouched(frame_of(rig_keyed(1, VINE_MAX_KEYED_PAYLOAD + 1, (struct order_key){ 0 }),
				  RELAY_V4, VINE_PORT));
	for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
		struct bytes frame = good;

		frame.data[changes[i].at] = changes[i].value;
		expect_untouched(frame);
	}
	for (struct bytes cut = good; --cut.len >= 14 + 20;)
		expect_untouched(cut);
	assert_int_equal(run(&good), SENT);
}

TEST(a_full_ring_costs_only_the_local_copy)
{
	u32 n = VINE_RING_BYTES / VINE_MAX_DATA_PAYLOAD;

	rig_start(WORLD_V4, 1, true);
	for (u32 seq = 0; seq < n; seq++)
		assert_int_equal(run_wire(rig_wire(seq, VINE_MAX_DATA_PAYLOAD)), SENT);
	rig_settle();
	assert_true(COUNT(dropped_ring_full) > 0);
	assert_int_equal(rig.n_delivered + COUNT(dropped_ring_full), n);
	assert_int_equal(rig.delivered_before_control, rig.n_delivered);
}

TEST(streams_are_bounded_and_outlive_their_stamps)
{
	u64 now_us = clock_now_us();
	u32 now = clock_stamp(now_us);

	rig_start(WORLD_V4, 1, false);
	for (u64 stream = 1; stream <= VINE_MAX_STREAMS; stream++)
		assert_int_equal(streams_mark(rig.dp, stream, 0, now), VINE_NEW);
	datapath_tick(rig.dp, now_us + ((u64)2 * VINE_STAMP_MAX_AGE << VINE_STAMP_SHIFT) / 1000);
	EXPECT_DROP(dropped_streams_full, wire.seq = 5);
	datapath_tick(rig.dp, now_us + 60 * SEC);
	assert_int_equal(run_wire(rig_wire(5, 10)), SENT);
}

#define RACED_SEQS 100000

static void *mark_all(void *admitted)
{
	use_cpu(ANY_CPU);
	for (u32 seq = 0; seq < RACED_SEQS; seq++)
		*(u32 *)admitted += streams_mark(rig.dp, STREAM, seq, 0) == VINE_NEW;
	return NULL;
}

TEST(racing_cpus_admit_each_datagram_once)
{
	u32 admitted[4] = { 0 }, total = 0;
	pthread_t threads[ARRAY_SIZE(admitted)];

	rig_open();
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		assert_int_equal(pthread_create(&threads[i], NULL, mark_all, &admitted[i]), 0);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
		pthread_join(threads[i], NULL);
		total += admitted[i];
	}
	assert_int_equal(total, RACED_SEQS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_KERNEL(copies_are_exact_within_and_across_families),
		ON_KERNEL(each_drop_has_its_reason),
		ON_KERNEL(no_altered_header_bit_is_forwarded),
		ON_KERNEL(no_altered_bit_of_keyed_data_is_forwarded_or_marked_as_seen),
		ON_KERNEL(no_word_of_another_route_is_followed),
		ON_KERNEL(what_is_not_our_data_passes_untouched),
		ON_KERNEL(a_full_ring_costs_only_the_local_copy),
		RIG_TEST(streams_are_bounded_and_outlive_their_stamps, TC),
		RIG_TEST(racing_cpus_admit_each_datagram_once, TC),
	};

	return rig_run_tests("programs", tests, ARRAY_SIZE(tests));
}
