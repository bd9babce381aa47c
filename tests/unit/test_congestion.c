// SPDX-License-Identifier: BSD-2-Clause
/* Congestion control over fixed routes. All times are simulated, and the same on any machine. */
#include "unit.h"

#include <sodium.h>

#include "delivery/window.h"
#include "mesh.h"

#define HISTORY (64 * MIB)

/* The publisher, two relays, and four subscribers behind them. */
#define FORK "0-1 1-2 2-3 2-4 2-5 2-6", "3 4 5 6"

/* With the mesh's own spread of latencies, a round trip of 190 ms. */
#define FAR_US (50 * MSEC)

/* Frees the mesh, and returns the time until all was confirmed. */
static u64 finish(struct mesh *mesh)
{
	u64 took_us;

	mesh_confirm(mesh);
	took_us = mesh->network.now_us;
	mesh_assert_whole(mesh);
	assert_in_range(mesh->carrier.overflows, 0, mesh->carrier.packets_sent / 8);
	mesh_free(mesh);
	return took_us;
}

/* Both ways put about 5.5 MB on the wire. */
static u64 as_stream(struct mesh *mesh)
{
	mesh_publish(mesh, 5000, 1000);
	return finish(mesh);
}

static u64 as_one_event(struct mesh *mesh)
{
	mesh_publish(mesh, 1, 5500000);
	return finish(mesh);
}

static u64 (*const ways[])(struct mesh *) = { as_stream, as_one_event };

static struct mesh *path(const char *links, const char *subscribers, u64 latency_us, double loss,
			 u32 rate_mbit)
{
	struct mesh *mesh = mesh_new(links, subscribers, HISTORY);

	mesh->network.latency_us = latency_us;
	mesh->network.loss = loss;
	mesh->hosts[0]->rate_mbit = rate_mbit;
	return mesh;
}

TEST(scattered_loss_costs_a_few_round_trips)
{
	for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
		assert_in_range(ways[i](path("0-1", "1", FAR_US, 0.01, 0)), 0,
				2 * ways[i](path("0-1", "1", FAR_US, 0, 0)));
		assert_in_range(ways[i](path("0-1 1-2 1-3", "2 3", FAR_US, 0.01, 0)), 0,
				3 * ways[i](path("0-1 1-2 1-3", "2 3", FAR_US, 0, 0)));
	}
}

/* The 5.5 MB take 4.5 s at 10 Mbit/s. */
TEST(a_bottleneck_is_filled_and_not_flooded)
{
	for (size_t i = 0; i < ARRAY_SIZE(ways); i++) {
		assert_in_range(ways[i](path("0-1 1-2", "2", 100, 0, 10)), 4 * SEC, 5 * SEC);
		assert_in_range(ways[i](path("0-1", "1", FAR_US, 0, 10)), 4 * SEC, 7 * SEC);
		assert_in_range(ways[i](path("0-1", "1", FAR_US, 0.01, 10)), 4 * SEC, 8 * SEC);
	}
}

TEST(a_large_event_fills_a_bottleneck)
{
	struct mesh *mesh = path("0-1 1-2", "2", 100, 0, 10);

	mesh_publish(mesh, 1, VINE_MAX_PAYLOAD);
	assert_in_range(finish(mesh), 14 * SEC, 18 * SEC);
}

TEST(a_bottleneck_holds_a_publisher_back_only_when_history_is_full)
{
	struct mesh *mesh = path("0-1 1-2", "2", 100, 0, 0);

	/* 20 MB take 17.6 s at this rate. */
	mesh->hosts[1]->rate_mbit = 10;
	mesh_publish(mesh, 20000, 1000);
	assert_in_range(mesh->network.now_us, 0, 2 * SEC);
	mesh_publish(mesh, 40000, 1000);
	assert_in_range(delivery_stats(mesh->hosts[0]->delivery).pending_bytes, HISTORY / 2,
			HISTORY * 3 / 4);
	mesh_confirm(mesh);
	assert_in_range(mesh->carrier.overflows, 0, 400);
	assert_in_range(finish(mesh), 52 * SEC, 60 * SEC);
}

TEST(a_fast_path_has_a_short_queue)
{
	struct mesh *mesh = path("0-1", "1", 100, 0, 1000);

	mesh_publish(mesh, 60000, 1000);
	assert_in_range(delivery_stats(mesh->hosts[0]->delivery).pending_bytes, 1, HISTORY / 4);
	finish(mesh);
}

TEST(reordering_is_not_taken_for_congestion)
{
	struct mesh *mesh = path(FORK, 8 * MSEC, 0, 0);

	mesh->network.jitter_us = 20 * MSEC;
	assert_in_range(as_stream(mesh), 0, 3 * SEC);
}

/* After 5 s, when the stream's window is large, the link slows to 110 events a second. */
TEST(new_events_do_not_crowd_the_repairs_out_of_a_slow_link)
{
	struct mesh *mesh = path("0-1 1-2", "2", 100, 0, 0);
	u64 before = 0;

	while (mesh->network.now_us < 25 * SEC) {
		if (mesh->network.now_us == 5 * SEC) {
			mesh->hosts[1]->rate_mbit = 1;
			before = mesh->ledgers[2].received;
		}
		mesh_publish(mesh, 1, 1000);
		mesh_run(mesh, 4 * MSEC);
	}
	assert_in_range(mesh->ledgers[2].received - before, 20 * 80, 20 * 115);
	mesh_free(mesh);
}

/* Offers 8 Mbit/s. Returns how many events were not with the host 50 ms after they were due. */
static u64 count_late(struct mesh *mesh, size_t host, u64 duration_us)
{
	u64 began_us = mesh->network.now_us, first = mesh->published, late = 0;

	for (u64 due = 0; due < duration_us / MSEC; due++) {
		mesh_publish(mesh, 1, 1000);
		if (mesh->network.now_us < began_us + (due + 1) * MSEC)
			mesh_run(mesh, began_us + (due + 1) * MSEC - mesh->network.now_us);
		late += due >= 50 && (mesh->ledgers[host].received + 50 < first + due ||
				      mesh->network.now_us > began_us + (due + 50) * MSEC);
	}
	return late;
}

/* Host 2 is on the LAN. Host 3 is slow: beside it, behind a relay or host 2, and with spares. */
static const char *const forks[] = { "0-2 0-3", "0-1 1-2 1-3", "0-2 2-1 1-3", "0-2 2-3 0~3",
				     "0-2 2-3 0-1 1-4 0~3 1~3 4~3" };

TEST(a_slow_subscriber_holds_up_only_itself)
{
	for (size_t i = 0; i < ARRAY_SIZE(forks); i++) {
		struct mesh *mesh = path(forks[i], "2 3", 100, 0, 0);

		mesh->hosts[3]->receive_mbit = 2;
		assert_int_equal(count_late(mesh, 2, 20 * SEC), 0);
		assert_in_range(mesh->ledgers[3].received, 20 * 170, 20 * 250);

		/* 20,000 events take 91 s at that rate. */
		mesh_run(mesh, 60 * SEC);
		assert_in_range(finish(mesh), 88 * SEC, 105 * SEC);
	}
}

/* Which polls get through a full link is a matter of luck, so this draws several times. */
TEST(a_slow_subscriber_that_is_flooded_from_all_sides_gets_its_repairs)
{
	for (size_t len = 996; len <= 1036; len += 8) {
		struct mesh *mesh = path(forks[ARRAY_SIZE(forks) - 1], "2 3", 100, 0, 0);

		mesh->hosts[3]->receive_mbit = 2;
		while (mesh->network.now_us < 20 * SEC) {
			mesh_publish(mesh, 1, len);
			mesh_run(mesh, MSEC);
		}
		assert_in_range(mesh->ledgers[3].received, 20 * 140, 20 * 250);
		mesh_free(mesh);
	}
}

TEST(a_far_subscriber_stays_on_the_fast_path_and_holds_nobody_up)
{
	struct mesh *mesh = path("0-1 1-2 1-3", "2 3", 100, 0, 0);

	mesh->hosts[3]->node->location = 1;
	wan_set(&mesh->network.wan, 0, 1, (struct wan_link){ .delay_us = 100 * MSEC });
	assert_int_equal(count_late(mesh, 2, 5 * SEC), 0);
	assert_int_equal(delivery_stats(mesh->hosts[3]->delivery).repaired, 0);
	finish(mesh);
}

TEST(a_branch_that_has_caught_up_returns_to_the_fast_path)
{
	for (u64 delay_us = 0; delay_us <= 50 * MSEC; delay_us += 50 * MSEC) {
		struct mesh *mesh = path("0-1 1-2 1-3", "2 3", 100, 0, 0);
		u64 repaired;

		mesh->hosts[3]->node->location = 1;
		wan_set(&mesh->network.wan, 0, 1, (struct wan_link){ .delay_us = delay_us });
		mesh->hosts[3]->receive_mbit = 2;
		assert_int_equal(count_late(mesh, 2, 3 * SEC), 0);
		mesh->hosts[3]->receive_mbit = 0;
		assert_int_equal(count_late(mesh, 2, 9 * SEC), 0);
		repaired = delivery_stats(mesh->hosts[3]->delivery).repaired;
		assert_in_range(repaired, 2000, 11000);
		assert_int_equal(count_late(mesh, 2, 3 * SEC), 0);
		assert_int_equal(delivery_stats(mesh->hosts[3]->delivery).repaired, repaired);
		finish(mesh);
	}
}

/* The relay's queue overflows for a moment, which hits some branches harder than others. */
TEST(a_relay_whose_own_link_is_full_keeps_its_branches_on_the_fast_path)
{
	char links[8 * MESH_HOSTS] = "0-1", subscribers[4 * MESH_HOSTS] = "";

	for (int leaf = 2; leaf < MESH_HOSTS; leaf++) {
		sprintf(links + strlen(links), " 1-%d", leaf);
		sprintf(subscribers + strlen(subscribers), " %d", leaf);
	}
	for (u32 rate_mbit = 20; rate_mbit <= 140; rate_mbit += 60) {
		struct mesh *mesh = path(links, subscribers, 100, 0, 0);
		u64 copies = 1500 * (u64)(MESH_HOSTS - 2);

		mesh->hosts[1]->rate_mbit = rate_mbit;
		mesh_publish(mesh, 1500, 1000);
		mesh_confirm(mesh);
		mesh_assert_whole(mesh);
		assert_int_not_equal(mesh->carrier.overflows, 0);
		assert_in_range(mesh->hosts[1]->copies_made, copies * 99 / 100, copies);
		mesh_free(mesh);
	}
}

/* A burst of 20 MB fits history, and one of 60 MB does not. */
TEST(the_publisher_waits_for_a_slow_branch_only_when_history_is_full)
{
	static const size_t sizes[] = { 1000, 1000000 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct mesh *mesh = path("0-1 1-2 1-3", "2 3", 100, 0, 0);
		u64 burst = 20000000 / sizes[i];

		mesh->hosts[3]->receive_mbit = 20;
		mesh_publish(mesh, burst, sizes[i]);
		mesh_run(mesh, SEC - MIN(mesh->network.now_us, SEC));
		assert_int_equal(mesh->ledgers[2].received, burst);
		assert_int_equal(mesh->network.now_us, SEC);
		mesh_publish(mesh, 2 * burst, sizes[i]);
		assert_in_range(mesh->network.now_us, 5 * SEC, 16 * SEC);
		assert_in_range(delivery_stats(mesh->hosts[0]->delivery).history_bytes, 0, HISTORY);
		assert_in_range(finish(mesh), 25 * SEC, 32 * SEC);
	}
}

/* Whatever the moment, the subscriber has either all that was published or word of the rest. */
TEST(a_backlog_that_dies_with_its_publisher_is_a_gap)
{
	for (u64 i = 0; i < 40; i++) {
		struct mesh *mesh = path("0-1 1-2", "2", 100, 0, i % 2);
		const struct ledger *ledger = &mesh->ledgers[2];

		mesh->hosts[2]->receive_mbit = !(i % 2);
		mesh_publish(mesh, 1500, 1000);
		mesh_run(mesh, SEC + i * 37 * MSEC);
		mesh_cut_off(mesh, 0, true);
		mesh_run(mesh, 100 * SEC);
		assert_in_range(ledger->received, 50, 1000);
		assert_int_equal(ledger->unknown_gaps, 1);
		mesh_free(mesh);
	}
}

TEST(a_backlog_that_is_held_up_for_long_is_no_gap)
{
	struct mesh *mesh = path("0-1 1-2 1-3", "2 3", 100, 0, 10);

	mesh_publish(mesh, 5000, 1000);
	mesh->hosts[3]->backlogged = true;
	mesh_run(mesh, 200 * SEC);
	assert_in_range(mesh->ledgers[2].received, 1, 4000);
	mesh->hosts[3]->backlogged = false;
	assert_int_equal(mesh->ledgers[2].unknown_gaps, 0);
	finish(mesh);
}

TEST(a_large_event_finds_a_way_round_a_slow_relay)
{
	struct mesh *mesh = path("0-3 3-2 0~2", "2 3", 100, 0, 0);

	mesh->hosts[3]->receive_mbit = 2;
	mesh_publish(mesh, 1, 2000000);
	mesh_run(mesh, 200 * MSEC);
	assert_int_equal(mesh->ledgers[2].received, 1);
	mesh_free(mesh);
}

static void measure(struct window *window, struct window_path *path, u64 rtt_us, u64 now_us)
{
	window_measure(window, rtt_us);
	window_watch_path(window, path, now_us);
}

TEST(a_loss_counts_only_with_a_queue_or_when_it_is_heavy)
{
	struct window_path path = { 0 };
	struct window window;

	window_init(&window, 1000);
	window_grow(&window, 900, 0);
	measure(&window, &path, 100 * MSEC, SEC);
	assert_false(window_on_loss(&window, false, SEC));

	/* A poll that had to be repeated. */
	measure(&window, &path, 300 * MSEC, 2 * SEC);
	assert_false(window_on_loss(&window, false, 2 * SEC));

	measure(&window, &path, 120 * MSEC, 3 * SEC);
	assert_false(window_on_loss(&window, false, 4 * SEC));
	measure(&window, &path, 120 * MSEC, 5 * SEC);
	assert_true(window_on_loss(&window, false, 5 * SEC));
	assert_false(window_on_loss(&window, false, 5 * SEC));
	assert_true(window_on_loss(&window, true, 6 * SEC));
	assert_in_range(window_size(&window), 200, 250);
}

TEST(loss_is_heavy_above_one_in_sixteen)
{
	for (u64 every = 8; every <= 16; every *= 2) {
		struct loss_meter meter = { 0 };
		bool heavy = false;

		for (u64 position = 0; position < 1000; position += every)
			heavy |= loss_meter_add(&meter, position, 1);
		assert_int_equal(heavy, every < 16);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(scattered_loss_costs_a_few_round_trips),
		cmocka_unit_test(a_bottleneck_is_filled_and_not_flooded),
		cmocka_unit_test(a_large_event_fills_a_bottleneck),
		cmocka_unit_test(a_bottleneck_holds_a_publisher_back_only_when_history_is_full),
		cmocka_unit_test(a_fast_path_has_a_short_queue),
		cmocka_unit_test(reordering_is_not_taken_for_congestion),
		cmocka_unit_test(new_events_do_not_crowd_the_repairs_out_of_a_slow_link),
		cmocka_unit_test(a_slow_subscriber_holds_up_only_itself),
		cmocka_unit_test(a_slow_subscriber_that_is_flooded_from_all_sides_gets_its_repairs),
		cmocka_unit_test(a_far_subscriber_stays_on_the_fast_path_and_holds_nobody_up),
		cmocka_unit_test(a_branch_that_has_caught_up_returns_to_the_fast_path),
		cmocka_unit_test(
			a_relay_whose_own_link_is_full_keeps_its_branches_on_the_fast_path),
		cmocka_unit_test(the_publisher_waits_for_a_slow_branch_only_when_history_is_full),
		cmocka_unit_test(a_backlog_that_dies_with_its_publisher_is_a_gap),
		cmocka_unit_test(a_backlog_that_is_held_up_for_long_is_no_gap),
		cmocka_unit_test(a_large_event_finds_a_way_round_a_slow_relay),
		cmocka_unit_test(a_loss_counts_only_with_a_queue_or_when_it_is_heavy),
		cmocka_unit_test(loss_is_heavy_above_one_in_sixteen),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
