// SPDX-License-Identifier: BSD-2-Clause
/* Forwarding by order key: the search, local delivery, and replacing and adopting the table. */
#include <endian.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "rig.h"

#define HERE (-1)
#define RACED_DATAGRAMS 2000

static struct datapath_keyed_hop hops[DATAPATH_MAX_KEYED];
static u32 next_seq;

/* The number straddles two words of the key. */
static struct order_key key_of(u32 number)
{
	struct order_key key = { "prices/" };

	number = htobe32(number);
	memcpy(&key.bytes[54], &number, sizeof(number));
	return key;
}

/* Entry i starts at key 2i + 2. Peer 0 is the sender. */
static int peer_of(size_t entry)
{
	return (int)(entry % 5) - 1;
}

static void set_table(size_t n)
{
	for (size_t i = 0; i < n; i++)
		hops[i] = (struct datapath_keyed_hop){ key_of(2 * i + 2), peer_of(i) };
	datapath_keyed_set(rig.dp, hops, n);
	rig_prove();
}

static void expect_no_more(void)
{
	for (size_t i = 0; i < rig.n_peers; i++)
		rig_expect_nothing(&rig.peers[i]);
}

static void expect_next_hop(u32 number, int peer)
{
	struct wire wire =
		rig_keyed(next_seq++, number % 3 * (VINE_MAX_KEYED_PAYLOAD / 2), key_of(number));
	size_t delivered = rig.n_delivered;

	rig_send(&wire);
	if (rig.dp)
		rig_settle();
	assert_int_equal(rig.n_delivered - delivered, peer == HERE);
	if (peer == HERE)
		assert_memory_equal(&rig.delivered_key, &wire.order, sizeof(wire.order));
	else
		rig_expect_copy(&rig.peers[peer], &wire);
	expect_no_more();
}

static size_t pages_in_kernel(void)
{
	int fd = bpf_map__fd(rig.dp->kernel->bpf->maps.vine_keyed_hops);
	struct vine_keyed_page_key key;
	size_t n = 0;

	while (!bpf_map_get_next_key(fd, n ? &key : NULL, &key))
		n++;
	return n;
}

TEST(each_key_takes_the_greatest_entry_at_or_below_it)
{
	static const size_t sizes[] = {
		1, 2, 8, 9, 33, DATAPATH_MAX_KEYED - 1, DATAPATH_MAX_KEYED
	};
	u64 copies = 0;

	rig_start(WORLD_V4, 2, false);
	rig_add_peer(WORLD_V6);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		size_t n = sizes[i];

		set_table(n);
		for (u32 key = 0; key < 2 * n + 4; key += key < 70 || key + 70 > 2 * n ? 1 : 61) {
			int peer = peer_of(key < 2 ? n - 1 : MIN(key / 2 - 1, n - 1));

			expect_next_hop(key, peer);
			copies += peer != HERE;
		}
	}
	assert_int_equal(rig.kind == DATAPATH_USER ? COUNT(keyed_user) : COUNT(keyed_kernel),
			 copies);
	assert_int_equal(COUNT(forwarded_kernel) + COUNT(forwarded_user), copies);
	assert_int_equal(COUNT(keyed_delivered), rig.n_delivered);
}

TEST(an_empty_table_a_leaf_and_a_peer_that_is_gone_deliver_here)
{
	rig_start(WORLD_V6, 3, false);
	expect_next_hop(6, HERE);
	set_table(5);
	expect_next_hop(6, 1);
	datapath_peer_remove(rig.dp, 1);
	expect_next_hop(6, HERE);
	rig.dp->state->leaf = true;
	expect_next_hop(8, HERE);
	rig.dp->state->leaf = false;
	expect_next_hop(8, 2);
	set_table(0);
	expect_next_hop(8, HERE);
}

TEST(repeats_and_the_hop_limit_stop_keyed_data)
{
	struct wire wire;

	rig_start(WORLD_V4, 3, false);
	set_table(5);
	expect_next_hop(6, 1);
	wire = rig_keyed(next_seq - 1, 10, key_of(6));
	rig_send(&wire);
	wire.hops = VINE_MAX_HOPS;
	for (u32 key = 2; key <= 6; key += 4) {
		wire.seq = next_seq++;
		wire.order = key_of(key);
		rig_send(&wire);
	}
	rig_settle();
	expect_no_more();
	assert_int_equal(COUNT(dropped_duplicate), 1);
	assert_int_equal(COUNT(dropped_hop_limit), 1);
	assert_int_equal(rig.n_delivered, 1);
}

TEST(what_is_published_has_the_documented_bytes)
{
	struct wire wire;
	struct bytes payload;

	rig_start(WORLD_V4, 1, false);
	wire = rig_keyed(5, VINE_MAX_KEYED_PAYLOAD, key_of(9));
	payload = wire_payload(&wire);
	datapath_publish_keyed(rig.dp, 1, &wire.order,
			       &(struct datagram){ ROUTE, STREAM, wire.seq, KEY_ID, 1, payload.data,
						   .len = payload.len });
	datapath_flush(rig.dp);
	rig_expect_copy(&rig.peers[1], &wire);
	expect_no_more();
	assert_int_equal(COUNT(keyed_user) + COUNT(forwarded_user), 0);
}

TEST(other_interfaces_and_unresolved_peers_are_reached)
{
	rig_start(WORLD_V4, 0, false);
	rig_add_peer_on_second_interface();
	shell(rig.relay_ns, "ip neigh del " WORLD_V6 " dev relay0");
	rig_add_peer(WORLD_V6);
	set_table(4);
	expect_next_hop(8, 2);
	expect_next_hop(6, 1);
	assert_int_equal(COUNT(keyed_kernel), 1);
	assert_int_equal(COUNT(keyed_user), 1);
	assert_int_equal(COUNT(handed_up_unresolved), 1);
}

TEST(the_table_outlives_its_daemon_until_it_is_replaced_or_too_old)
{
	for (int replaced = 0; replaced <= 1; replaced++) {
		rig_start(WORLD_V4, 3, false);
		set_table(20);
		rig_close(true);
		expect_next_hop(38, 2);
		rig_open();
		assert_int_equal(rig.dp->keyed.n, 20);
		expect_next_hop(40, 3);
		if (replaced)
			set_table(3);
		datapath_tick(rig.dp, clock_now_us() + INHERITANCE_US);
		assert_int_equal(rig.dp->keyed.n, replaced ? 3 : 0);
		assert_int_equal(pages_in_kernel(), replaced);
		rig_close(false);
		while (rig.n_peers)
			close(rig.peers[--rig.n_peers].fd);
	}
}

static void add_stray_pages(u32 generation, u32 n)
{
	static const struct vine_keyed_page page = { .n_hops = 1 };
	int fd = bpf_map__fd(rig.dp->kernel->bpf->maps.vine_keyed_hops);

	while (n--)
		assert_int_equal(kernel_map_update(
					 fd, &(struct vine_keyed_page_key){ generation, n }, &page),
				 0);
}

TEST(pages_left_by_a_crash_are_removed)
{
	rig_start(WORLD_V4, 3, false);
	set_table(5);
	add_stray_pages(rig.dp->state->keyed_generation - 1, 3);
	add_stray_pages(rig.dp->state->keyed_generation + 1, 3);
	rig_close(true);
	rig_open();
	assert_int_equal(pages_in_kernel(), 1);
	expect_next_hop(6, 1);
}

TEST(the_daemon_forwards_while_the_kernel_has_no_room)
{
	int fd;

	rig_start(WORLD_V4, 3, false);
	add_stray_pages(UINT32_MAX, 2 * VINE_KEYED_PAGES - 1);
	set_table(9);
	expect_next_hop(6, 1);
	assert_int_equal(COUNT(keyed_user), 1);
	fd = bpf_map__fd(rig.dp->kernel->bpf->maps.vine_keyed_hops);
	assert_int_equal(bpf_map_delete_elem(fd, &(struct vine_keyed_page_key){ UINT32_MAX, 0 }),
			 0);
	datapath_tick(rig.dp, clock_now_us());
	expect_next_hop(6, 1);
	assert_int_equal(COUNT(keyed_kernel), 1);
}

/* In each table key 500 has an entry of its own, for peer 1, but at another position. */
static void set_shifted_table(u32 shift)
{
	for (u32 i = 0; i < 100; i++) {
		u32 key = 450 + shift % 50 + i;

		hops[i] = (struct datapath_keyed_hop){ key_of(key), key == 500 ? 1 : 2 };
	}
	datapath_keyed_set(rig.dp, hops, 100);
}

static void *replace_tables(void *stop)
{
	use_cpu(ANY_CPU);
	for (u32 shift = 0; !*(atomic_bool *)stop; shift += 17)
		set_shifted_table(shift);
	return NULL;
}

TEST(no_datagram_sees_half_a_table)
{
	atomic_bool stop = false;
	pthread_t writer;

	rig_start(WORLD_V4, 2, false);
	set_shifted_table(0);
	assert_int_equal(pthread_create(&writer, NULL, replace_tables, &stop), 0);
	for (u32 seq = 0; seq < RACED_DATAGRAMS; seq++) {
		struct wire wire = rig_keyed(seq, 0, key_of(500));

		rig_send(&wire);
	}
	stop = true;
	pthread_join(writer, NULL);
	rig_settle();
	rig_expect_nothing(&rig.peers[2]);
	assert_int_equal(COUNT(keyed_kernel) + COUNT(keyed_user), RACED_DATAGRAMS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_ALL(each_key_takes_the_greatest_entry_at_or_below_it),
		ON_ALL(an_empty_table_a_leaf_and_a_peer_that_is_gone_deliver_here),
		ON_ALL(repeats_and_the_hop_limit_stop_keyed_data),
		RIG_TEST(what_is_published_has_the_documented_bytes, USER),
		ON_KERNEL(other_interfaces_and_unresolved_peers_are_reached),
		ON_KERNEL(the_table_outlives_its_daemon_until_it_is_replaced_or_too_old),
		RIG_TEST(pages_left_by_a_crash_are_removed, TC),
		RIG_TEST(the_daemon_forwards_while_the_kernel_has_no_room, TC),
		RIG_TEST(no_datagram_sees_half_a_table, TC),
	};

	return rig_run_tests("keyed", tests, ARRAY_SIZE(tests));
}
