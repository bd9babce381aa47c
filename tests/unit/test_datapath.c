// SPDX-License-Identifier: BSD-2-Clause
/* The duplicate filter, and the user datapath on loopback, which needs no privileges. */
#include "unit.h"

#include <errno.h>
#include <poll.h>
#include <sodium.h>

#include "base/clock.h"
#include "datapath/streams.h"

#define ROUTE 42
#define STREAM 7
#define WINDOW (VINE_WINDOW_BLOCKS * VINE_BLOCK_SEQS)
#define MARK UINT32_MAX /* stands for a control datagram among the seqs */

struct node {
	struct datapath *dp;
	u32 seen[256];
	size_t n_seen;
};

static const struct datapath_key key = { 1, "sixteen byte key" };
static const u8 control[] = { VINE_WIRE_VERSION, VINE_TYPE_CONTROL };
static struct node sender, receiver;

static size_t size_of(u32 seq)
{
	return seq % 70 < 60 ? VINE_MAX_DATA_PAYLOAD : seq % 3 * 100;
}

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	struct node *node = ctx;

	assert_true(addr_equal(&path->local, datapath_address(node->dp)));
	assert_memory_equal(buf, control, len);
	node->seen[node->n_seen++] = MARK;
}

static void on_deliver(void *ctx, const struct datagram *datagram)
{
	struct node *node = ctx;

	assert_int_equal(datagram->len, size_of(datagram->seq));
	for (size_t i = 0; i < datagram->len; i++)
		assert_int_equal(datagram->payload[i], (u8)datagram->seq);
	node->seen[node->n_seen++] = datagram->seq;
}

static struct order_key key_of(u32 seq)
{
	return (struct order_key){ { 'k', [VINE_ORDER_KEY_BYTES - 1] = (u8)seq } };
}

static void on_keyed(void *ctx, const struct order_key *order, const struct datagram *datagram)
{
	struct order_key expected = key_of(datagram->seq);
	struct node *node = ctx;

	assert_memory_equal(order, &expected, sizeof(expected));
	assert_int_equal(datagram->route, 0);
	assert_int_equal(datagram->len, sizeof(control));
	assert_memory_equal(datagram->payload, control, sizeof(control));
	node->seen[node->n_seen++] = datagram->seq;
}

static int open_node(struct node *node, u16 port, const char *interface)
{
	static const struct datapath_ops ops = { on_control, on_deliver, on_keyed, NULL };
	struct datapath_config config = {
		.kind = DATAPATH_USER,
		.listen = { { [10] = 0xff, 0xff, 127, 0, 0, 1 }, port },
		.interfaces = { interface },
		.n_interfaces = !!interface,
	};

	*node = (struct node){ 0 };
	return datapath_open(&node->dp, &config, &ops, node);
}

static int connect_nodes(void **state)
{
	struct datapath_route route = { .key = { ROUTE, 0 }, .local = true };
	struct datapath_link link = { .key = "the link's key.." };
	struct datapath_peer peer = { .key = "the link's key.." };

	(void)state;
	assert_false(open_node(&sender, 0, NULL) || open_node(&receiver, 0, NULL));
	datapath_set_keys(sender.dp, &key, 1);
	datapath_set_keys(receiver.dp, &key, 1);
	peer.link = datapath_link_reserve(receiver.dp);
	datapath_link_set(receiver.dp, peer.link, &link);
	datapath_route_set(receiver.dp, &route);
	peer.path.remote = *datapath_address(receiver.dp);
	route.peers[route.n_peers++] = datapath_peer_add(sender.dp, &peer);
	datapath_route_set(sender.dp, &route);
	return 0;
}

static int close_nodes(void **state)
{
	(void)state;
	datapath_close(sender.dp, false);
	datapath_close(receiver.dp, false);
	return 0;
}

static void publish(u32 seq, u16 key_id)
{
	u8 payload[VINE_MAX_DATA_PAYLOAD];

	memset(payload, (u8)seq, sizeof(payload));
	datapath_publish(sender.dp, &(struct datagram){ ROUTE, STREAM, seq, key_id, 0, payload,
							.len = size_of(seq) });
}

static void send_raw(const u8 *buf, size_t len)
{
	datapath_send(sender.dp, &datapath_peer(sender.dp, 0)->path, buf, len);
}

static void receive_until(size_t n_seen)
{
	struct pollfd pollfd = { .fd = datapath_fd(receiver.dp), .events = POLLIN };

	datapath_flush(sender.dp);
	while (receiver.n_seen < n_seen) {
		assert_int_equal(poll(&pollfd, 1, 10000), 1);
		datapath_poll(receiver.dp);
	}
}

TEST(the_window_is_exact_in_any_order_and_across_the_wrap)
{
	static const u32 starts[] = { 0, INT32_MAX - 511, UINT32_MAX - 511 };

	for (size_t i = 0; i < ARRAY_SIZE(starts); i++) {
		struct vine_stream stream = { 0 };

		for (u32 n = WINDOW; n--;)
			assert_int_equal(vine_stream_mark(&stream, starts[i] + n, 0), VINE_NEW);
		for (u32 n = 0; n < WINDOW; n++)
			assert_int_equal(vine_stream_mark(&stream, starts[i] + n, 0),
					 VINE_DUPLICATE);
		assert_int_equal(vine_stream_mark(&stream, starts[i] + WINDOW, 0), VINE_NEW);
		assert_int_equal(vine_stream_mark(&stream, starts[i], 0), VINE_TOO_OLD);
	}
}

TEST(runs_keep_their_sizes_and_their_order_with_control)
{
	for (u32 i = 0; i < 100; i++) {
		if (i == 80)
			send_raw(control, sizeof(control));
		else
			publish(i, key.id);
	}
	receive_until(100);
	for (u32 i = 0; i < 100; i++)
		assert_int_equal(receiver.seen[i], i == 80 ? MARK : i);
	assert_int_equal(sender.n_seen, 0);
}

TEST(bad_input_is_counted)
{
	static const u8 future[] = { VINE_WIRE_VERSION + 1, VINE_TYPE_CONTROL };
	static const u8 zeroes[UINT16_MAX] = { VINE_WIRE_VERSION, VINE_TYPE_DATA };

	send_raw(future, sizeof(future));
	send_raw(zeroes, 0);
	send_raw(zeroes, 1);
	send_raw(zeroes, sizeof(struct vine_data_hdr));
	send_raw(zeroes, sizeof(zeroes));
	datapath_publish(sender.dp, &(struct datagram){ ROUTE, STREAM, 0, key.id, 0, zeroes,
							.len = VINE_MAX_JUMBO_PAYLOAD + 1 });
	send_raw(control, sizeof(control));
	receive_until(1);
	assert_int_equal(datapath_totals(receiver.dp).dropped_bad_version, 1);
	assert_int_equal(datapath_totals(receiver.dp).dropped_malformed, 3);
	assert_int_equal(datapath_totals(sender.dp).dropped_too_big, 2);
}

TEST(keys_rotate)
{
	const struct datapath_key both[] = { { 2, "a second key...." }, key };

	datapath_set_keys(sender.dp, both, 2);
	datapath_set_keys(receiver.dp, both, 2);
	publish(0, 1);
	publish(1, 2);
	receive_until(2);
	datapath_set_keys(receiver.dp, both, 1);
	publish(2, 1);
	publish(3, 2);
	receive_until(3);
	assert_int_equal(receiver.seen[2], 3);
	assert_int_equal(datapath_totals(receiver.dp).dropped_unknown_key, 1);
}

static void publish_keyed(u16 peer, u32 seq, size_t len)
{
	struct order_key order = key_of(seq);

	datapath_publish_keyed(
		sender.dp, peer, &order,
		&(struct datagram){ ROUTE, STREAM, seq, key.id, 0, control, .len = len });
}

TEST(keyed_data_goes_by_the_table_or_stays)
{
	struct datapath_peer onward = { .path.remote = *datapath_address(sender.dp) };
	const struct datapath_keyed_hop hops[] = {
		{ key_of(2), datapath_peer_add(receiver.dp, &onward) },
		{ key_of(4), 77 }, /* gone */
		{ key_of(5), 0 },
		{ key_of(6), -1 },
	};
	static const u32 staying[] = { 0, 1, 4, 6, 7 };

	datapath_keyed_set(receiver.dp, hops, ARRAY_SIZE(hops));
	for (u32 seq = 0; seq < 8; seq++)
		publish_keyed(0, seq, sizeof(control));
	receive_until(ARRAY_SIZE(staying));
	assert_memory_equal(receiver.seen, staying, sizeof(staying));
	assert_int_equal(datapath_totals(receiver.dp).keyed_user, 3);
	assert_int_equal(datapath_totals(receiver.dp).forwarded_user, 3);
	assert_int_equal(datapath_totals(receiver.dp).keyed_delivered, ARRAY_SIZE(staying));
}

TEST(keyed_data_that_cannot_leave_or_arrive_is_counted)
{
	publish_keyed(0, 0, VINE_MAX_KEYED_PAYLOAD + 1);
	publish_keyed(1, 1, 0);
	publish_keyed(UINT16_MAX, 2, 0);
	assert_int_equal(datapath_totals(sender.dp).dropped_too_big, 1);
	assert_int_equal(datapath_totals(sender.dp).dropped_no_route, 2);

	receiver.dp->ops.deliver_keyed = NULL;
	publish_keyed(0, 3, 0);
	send_raw(control, sizeof(control));
	receive_until(1);
	assert_int_equal(datapath_totals(receiver.dp).dropped_no_route, 1);
}

TEST(full_tables_refuse_and_recover)
{
	struct datapath *dp = sender.dp;
	struct datapath_peer peer = { 0 };
	u32 now = clock_stamp(clock_now_us());

	for (int i = 1; i < VINE_MAX_PEERS; i++)
		assert_int_equal(datapath_peer_add(dp, &peer), i);
	assert_int_equal(datapath_peer_add(dp, &peer), -ENOSPC);
	datapath_peer_remove(dp, 9);
	assert_int_equal(datapath_peer_add(dp, &peer), 9);

	for (int i = 0; i < VINE_MAX_LINKS; i++)
		assert_int_equal(datapath_link_reserve(dp), i);
	assert_int_equal(datapath_link_reserve(dp), -ENOSPC);

	for (u64 stream = 1; stream <= VINE_MAX_STREAMS; stream++)
		assert_int_equal(streams_mark(dp, stream, 0, now), VINE_NEW);
	streams_sweep(dp, now + 2 * VINE_STAMP_MAX_AGE);
	assert_int_equal(streams_mark(dp, UINT64_MAX, 0, now), VINE_NO_ROOM);
	streams_sweep(dp, now + VINE_STREAM_IDLE + 1);
	assert_int_equal(streams_mark(dp, UINT64_MAX, 0, now), VINE_NEW);
}

TEST(a_taken_port_or_an_unknown_interface_is_an_error)
{
	struct node third;

	assert_int_equal(open_node(&third, datapath_address(sender.dp)->port, NULL), -EADDRINUSE);
	assert_int_equal(open_node(&third, 0, "no-such-link"), -ENODEV);
}

#define WITH_NODES(test) cmocka_unit_test_setup_teardown(test, connect_nodes, close_nodes)

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_window_is_exact_in_any_order_and_across_the_wrap),
		WITH_NODES(runs_keep_their_sizes_and_their_order_with_control),
		WITH_NODES(bad_input_is_counted),
		WITH_NODES(keys_rotate),
		WITH_NODES(keyed_data_goes_by_the_table_or_stays),
		WITH_NODES(keyed_data_that_cannot_leave_or_arrive_is_counted),
		WITH_NODES(full_tables_refuse_and_recover),
		WITH_NODES(a_taken_port_or_an_unknown_interface_is_an_error),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
