// SPDX-License-Identifier: BSD-2-Clause
/* Delivery over fixed routes. All times here are simulated, so they are the same on any machine. */
#include "unit.h"

#include <sodium.h>

#include "delivery/peers.h"
#include "delivery/stream.h"
#include "mesh.h"

#define HISTORY (64 * MIB)

/* The publisher, two relays, and four subscribers behind them. */
#define FORK "0-1 1-2 2-3 2-4 2-5 2-6", "3 4 5 6"

/* Six subscribers that all link to each other, and a publisher that links to two. */
#define CLIQUE "0-1 0~2 1-2 1-3 1~4 1~5 1~6 2~3 2~4 2~5 2~6 3-4 3~5 3~6 4-5 4~6 5-6", "1 2 3 4 5 6"

static struct delivery_stats stats(const struct mesh *mesh, size_t host)
{
	return delivery_stats(mesh->hosts[host]->delivery);
}

static void finish(struct mesh *mesh)
{
	mesh_confirm(mesh);
	mesh_assert_whole(mesh);
	mesh_free(mesh);
}

/* A thousand events a second. */
static void stream(struct mesh *mesh, u64 duration_us)
{
	for (u64 i = 0; i < duration_us / MSEC; i++) {
		mesh_publish(mesh, 1, 20);
		mesh_run(mesh, MSEC);
	}
}

TEST(a_lone_event_is_not_held_back_and_a_burst_shares_datagrams)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	mesh_publish(mesh, 1, 20);
	mesh_run(mesh, 5 * SEC);
	mesh_publish(mesh, 1, 20);
	mesh_run(mesh, 7 * mesh->network.latency_us);
	mesh_assert_whole(mesh);
	mesh_publish(mesh, 1000, 20);
	mesh_confirm(mesh);
	assert_in_range(mesh->hosts[3]->all_copies, 3, 24);
	finish(mesh);
}

TEST(what_nobody_wants_stays_at_home_until_somebody_does)
{
	struct mesh *mesh = mesh_new("0-1 1-2", "", HISTORY);
	u64 sent;

	stream(mesh, 100 * MSEC);
	assert_in_range(mesh->hosts[1]->all_copies, 1, 16);
	sent = mesh->carrier.packets_sent;
	mesh_run(mesh, 5 * SEC);
	stream(mesh, SEC);
	assert_int_equal(mesh->carrier.packets_sent, sent);
	mesh_run(mesh, 5 * MSEC);
	mesh_subscribe(mesh, 2);
	stream(mesh, SEC);
	mesh_confirm(mesh);
	assert_int_equal(mesh->ledgers[2].received, 1000);
	assert_in_range(stats(mesh, 2).repaired, 0, 100);
	mesh_free(mesh);
}

TEST(a_node_hears_itself)
{
	struct mesh *mesh = mesh_new("", "0", HISTORY);

	mesh_publish(mesh, 30000, 1000);
	finish(mesh);
}

TEST(every_size_arrives_under_loss)
{
	static const size_t edges[] = { 0, 1060, 2 * KIB + 90, 32 * KIB - 20, 36 * KIB - 300 };
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	mesh->network.loss = 0.05;
	for (size_t i = 0; i < ARRAY_SIZE(edges); i++) {
		for (size_t len = edges[i]; len < edges[i] + 40; len++)
			mesh_publish(mesh, 1, len);
	}
	finish(mesh);
}

TEST(the_first_and_the_last_event_are_repaired)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	for (int burst = 0; burst < 2; burst++) {
		mesh->copies_to_lose = 1;
		mesh_publish(mesh, 1, 20);
		mesh_run(mesh, PIGGYBACK_US + 10 * MSEC);
		mesh_assert_whole(mesh);
	}
	assert_int_equal(stats(mesh, 3).repaired, 2);
	finish(mesh);
}

TEST(a_loss_near_the_publisher_brings_it_one_request)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	stream(mesh, MSEC);
	mesh->copies_to_lose = 1;
	mesh_publish(mesh, 1, 20);
	mesh_confirm(mesh);
	assert_int_equal(stats(mesh, 0).served, 1);
	finish(mesh);
}

TEST(an_altered_payload_is_repaired_and_never_delivered)
{
	struct mesh *mesh = mesh_new("0-1", "1", HISTORY);

	mesh->copies_to_alter = 50;
	mesh_publish(mesh, 100, 1000);
	mesh_confirm(mesh);
	assert_int_equal(stats(mesh, 1).bad_payload, 50);
	finish(mesh);
}

TEST(loss_on_every_link_is_repaired)
{
	struct mesh *mesh = mesh_new(CLIQUE, HISTORY);

	mesh->network.loss = 0.05;
	mesh_publish(mesh, 5000, 1000);
	assert_in_range(mesh_confirm(mesh), 0, 5 * SEC);
	finish(mesh);
}

TEST(a_large_event_leaves_the_publisher_about_once)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	mesh->network.loss = 0.01;
	mesh_publish(mesh, 1, VINE_MAX_PAYLOAD);
	mesh_confirm(mesh);
	assert_in_range(mesh->carrier.totals.published, 15000, 16000);
	assert_in_range(stats(mesh, 0).served, 100, 1500);
	finish(mesh);
}

TEST(an_event_may_be_larger_than_history)
{
	struct mesh *mesh = mesh_new(FORK, MIB);

	mesh->network.loss = 0.01;
	mesh_publish(mesh, 2, VINE_MAX_PAYLOAD);
	mesh_confirm(mesh);
	assert_in_range(stats(mesh, 3).repaired, 0, 2 * mesh->carrier.totals.published);
	assert_int_equal(mesh->hosts[3]->delivery->history.partial_bytes, 0);
	finish(mesh);
}

/* As when the large events of other publishers are on their way in. */
TEST(a_subscriber_without_room_holds_nobody_up_and_loses_nothing)
{
	struct mesh *mesh = mesh_new("0-1 1-2 1-3", "2 3", HISTORY);
	size_t *taken = &mesh->hosts[3]->delivery->history.partial_bytes;

	*taken = HISTORY / 2;
	mesh_publish(mesh, 2, VINE_MAX_PAYLOAD);
	mesh_run(mesh, SEC);
	assert_int_equal(mesh->ledgers[2].received, 2);
	mesh_run(mesh, 70 * SEC);
	assert_int_equal(mesh->ledgers[3].received, 0);
	assert_in_range(stats(mesh, 0).pending_bytes, 2 * VINE_MAX_PAYLOAD, HISTORY);
	assert_in_range(stats(mesh, 3).history_bytes, 0, HISTORY);
	assert_int_equal(stats(mesh, 3).repaired, 0);
	*taken = 0;
	mesh_confirm(mesh);
	finish(mesh);
}

TEST(half_an_event_is_a_gap_when_its_publisher_dies_and_frees_its_room)
{
	for (u64 after_us = 50; after_us < 3 * MSEC; after_us *= 2) {
		struct mesh *mesh = mesh_new("0-1", "1", HISTORY);
		const struct history *history = &mesh->hosts[1]->delivery->history;

		mesh_publish(mesh, 1, VINE_MAX_PAYLOAD);
		mesh_run(mesh, after_us);
		mesh_cut_off(mesh, 0, true);
		mesh_run(mesh, 50 * SEC);
		assert_int_not_equal(history->partial_bytes, 0);
		mesh_run(mesh, 20 * SEC);
		assert_int_equal(mesh->ledgers[1].unknown_gaps, 1);
		assert_int_equal(history->partial_bytes, 0);
		mesh_free(mesh);
	}
}

static double mean_hops(struct mesh *mesh)
{
	struct carrier_totals totals = mesh->carrier.totals;

	mesh->carrier.totals = (struct carrier_totals){ 0 };
	return (double)totals.local_hops / (double)totals.local_copies;
}

TEST(a_steady_stream_earns_the_shortest_paths_at_one_copy_a_node)
{
	struct mesh *mesh = mesh_new(CLIQUE, HISTORY);

	stream(mesh, 40 * MSEC);
	assert_float_equal(mean_hops(mesh), (1 + 2 + 2 + 3 + 4 + 5) / 6.0, 0.01);
	stream(mesh, 200 * MSEC);
	mean_hops(mesh);
	stream(mesh, 14760 * MSEC);
	assert_float_equal(mean_hops(mesh), (1 + 1 + 2 + 2 + 2 + 2) / 6.0, 0.01);
	for (size_t i = 1; i <= 6; i++) {
		assert_in_range(mesh->hosts[i]->all_copies, 15000 - 1, 15010);
		assert_int_equal(stats(mesh, i).repaired, 0);
	}
	assert_in_range(mesh->hosts[0]->messages, 1, 15000 / 20);

	/* Its own routes have lapsed, or are taken back by its next event. */
	for (u64 pause_us = 15 * SEC; pause_us < 100 * SEC; pause_us *= 3) {
		mesh_run(mesh, pause_us);
		stream(mesh, 10 * MSEC);
		assert_int_equal(mesh->hosts[3]->node->routes.routes.count, 1);
		stream(mesh, 2 * SEC);
		assert_int_equal(mesh->hosts[3]->node->routes.routes.count, 2);
	}
	finish(mesh);
}

TEST(a_shortcut_carries_only_what_its_own_node_publishes)
{
	struct mesh *mesh = mesh_new("0-1 1-2 2-3 3-4 4-5 0>5 1>3", "1 2 3 4 5", HISTORY);

	stream(mesh, MSEC);
	mesh_run(mesh, 10 * SEC);
	assert_int_equal(mesh->carrier.totals.all_copies, 5 + 2);
	assert_true(mean_hops(mesh) <= (1 + 2 + 3 + 2 + 1) / 5.0);
	assert_int_equal(stats(mesh, 0).pending_bytes, 0);
	finish(mesh);
}

TEST(a_steady_stream_finds_its_way_round_a_dead_node)
{
	struct mesh *mesh = mesh_new(CLIQUE, HISTORY);

	stream(mesh, 2 * SEC);
	mesh_cut_off(mesh, 1, true);
	stream(mesh, SEC);
	mesh_run(mesh, 10 * MSEC);
	mesh_assert_whole(mesh);
	mesh_free(mesh);
}

TEST(a_node_that_forgets_a_steady_tree_alone_finds_its_children_again)
{
	for (size_t i = 1; i <= 6; i++) {
		struct mesh *mesh = mesh_new(CLIQUE, HISTORY);

		stream(mesh, 2 * SEC);
		mesh_run(mesh, 2 * SEC);
		mesh->hosts[i]->clock_ahead_us += 40 * SEC;
		sim_host_enter(mesh->hosts[i]);
		mesh_run(mesh, MSEC);
		mesh->copies_to_lose = 100;
		mesh_publish(mesh, 1, 100);
		mesh_run(mesh, 5 * SEC);
		mesh_assert_whole(mesh);
		mesh_free(mesh);
	}
}

TEST(stopped_relays_do_not_stop_the_stream)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	stream(mesh, SEC);
	sim_pause(mesh->hosts[1]->node, 2 * SEC);
	sim_pause(mesh->hosts[2]->node, 2 * SEC);
	stream(mesh, SEC);
	mesh_run(mesh, MSEC);
	mesh_assert_whole(mesh);
	finish(mesh);
}

TEST(a_late_subscriber_gets_what_follows_and_nothing_before)
{
	struct mesh *mesh = mesh_new("0-1 1-2", "1", HISTORY);

	stream(mesh, SEC);
	mesh_run(mesh, 5 * MSEC);
	mesh_subscribe(mesh, 2);

	/* It first hears of the stream when it has missed some, and has to ask where to begin. */
	mesh_cut_off(mesh, 2, true);
	stream(mesh, SEC);
	mesh_cut_off(mesh, 2, false);
	mesh_confirm(mesh);
	assert_int_equal(mesh->ledgers[2].received, 1000);
	assert_true(ledger_covers(&mesh->ledgers[2], 1001, 2000));
	mesh_free(mesh);
}

TEST(an_event_from_a_long_partition_arrives_after_it)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	mesh_link(mesh, 1, 2, false);
	mesh_publish(mesh, 1, 20);
	mesh_run(mesh, 4000 * SEC);
	assert_int_equal(stats(mesh, 0).streams, 1);
	assert_in_range(mesh->hosts[1]->messages, 1, 2);
	mesh_link(mesh, 1, 2, true);
	mesh_run(mesh, 20 * MSEC);
	mesh_assert_whole(mesh);
	finish(mesh);
}

TEST(what_history_has_dropped_is_counted_exactly)
{
	static const size_t sizes[] = { 20, 5000, 100000 };
	struct mesh *mesh = mesh_new("0-1 0-2", "1 2", 2 * MIB);
	const struct ledger *ledger = &mesh->ledgers[2];

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		u64 lost = ledger->lost;

		mesh_cut_off(mesh, 2, true);
		mesh_publish(mesh, 4 * MIB / sizes[i], sizes[i]);
		mesh_run(mesh, SEC);
		mesh_cut_off(mesh, 2, false);
		mesh_confirm(mesh);
		assert_int_equal(mesh->ledgers[1].received, mesh->published);
		assert_int_equal(ledger->received + ledger->lost, mesh->published);
		assert_true(ledger->lost > lost);
		assert_in_range(stats(mesh, 0).history_bytes, MIB, 2 * MIB);
	}
	assert_int_equal(ledger->unknown_gaps, 0);
	mesh_free(mesh);
}

TEST(a_neighbour_repairs_when_the_publisher_is_dead)
{
	struct mesh *mesh = mesh_new("0-1 0-2 1~2", "1 2", HISTORY);

	stream(mesh, MSEC);
	mesh->copies_to_lose = 1;
	mesh_publish(mesh, 2, 1000);
	mesh_run(mesh, 50);
	mesh_cut_off(mesh, 0, true);
	mesh_run(mesh, SEC);
	mesh_assert_whole(mesh);
	assert_int_equal(stats(mesh, 1).repaired + stats(mesh, 2).repaired, 1);
	mesh_free(mesh);
}

TEST(a_gap_that_nobody_can_fill_is_given_up)
{
	struct mesh *mesh = mesh_new("0-1", "1", HISTORY);

	stream(mesh, MSEC);
	mesh->copies_to_lose = 1;
	mesh_publish(mesh, 2, 1000);
	mesh_run(mesh, 50);
	mesh_cut_off(mesh, 0, true);
	mesh_run(mesh, 59 * SEC);
	assert_int_equal(mesh->ledgers[1].received, 1);
	mesh_run(mesh, 3 * SEC);
	assert_int_equal(mesh->ledgers[1].lost, 1);
	assert_int_equal(mesh->ledgers[1].received, 2);
	mesh_free(mesh);
}

TEST(a_pause_in_the_middle_of_a_pull_is_no_round_trip)
{
	struct mesh *mesh = mesh_new("0-1", "1", HISTORY);

	mesh->copies_to_lose = 40;
	mesh_publish(mesh, 1, 40000);
	while (!stats(mesh, 0).served) {
		assert_in_range(mesh->network.now_us, 0, 5 * SEC);
		mesh_run(mesh, 10);
	}
	mesh->hosts[1]->clock_ahead_us += 50 * SEC;
	mesh->network.loss = 0.5;
	mesh_run(mesh, 10 * MSEC);
	mesh->network.loss = 0;
	assert_in_range(mesh_confirm(mesh), 0, 6 * SEC);
	finish(mesh);
}

TEST(a_backlog_pauses_a_paced_publisher_only)
{
	struct mesh *mesh = mesh_new("0-1", "1", HISTORY);

	mesh->hosts[1]->backlogged = true;
	mesh_publish(mesh, 1000, 1000);
	mesh_run(mesh, SEC);
	assert_in_range(mesh->ledgers[1].received, 1, 32);

	mesh->unpaced = true;
	mesh_publish(mesh, 20000, 1000);
	assert_int_equal(mesh->network.now_us, SEC);
	mesh_run(mesh, SEC);
	mesh_assert_whole(mesh);
	mesh_free(mesh);
}

TEST(history_outlasts_its_key)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);

	mesh_cut_off(mesh, 3, true);
	stream(mesh, SEC);
	keyring_derive(&mesh->carrier.keyring, &(struct keyfile){ { { 1 } }, 1 });
	mesh_cut_off(mesh, 3, false);
	finish(mesh);
}

TEST(a_relay_forgets_a_stream_that_has_ended)
{
	struct mesh *mesh = mesh_new(CLIQUE, HISTORY);

	mesh_link(mesh, 6, 7, true);
	stream(mesh, 2 * SEC);
	assert_int_equal(stats(mesh, 7).streams, 1);
	assert_int_equal(mesh->hosts[3]->node->routes.routes.count, 2);
	mesh_cut_off(mesh, 0, true);
	mesh_run(mesh, 33 * SEC);
	assert_int_equal(stats(mesh, 7).streams, 0);
	assert_int_equal(mesh->hosts[3]->node->routes.routes.count, 1);
	mesh_free(mesh);
}

TEST(a_paused_publisher_goes_on_as_soon_as_the_backlog_has_gone)
{
	struct mesh *mesh = mesh_new("0-1 1-2", "2", HISTORY);

	mesh->hosts[2]->backlogged = true;
	mesh_publish(mesh, 100, 1000);
	mesh_run(mesh, 100 * SEC);
	assert_in_range(mesh->ledgers[2].received, 1, 32);
	mesh->hosts[2]->backlogged = false;
	mesh_run(mesh, 20 * MSEC);
	mesh_assert_whole(mesh);
	mesh_free(mesh);
}

TEST(the_end_of_a_burst_is_polled_for)
{
	for (u64 burst = 4; burst <= 400; burst *= 10) {
		struct mesh *mesh = mesh_new(FORK, HISTORY);

		stream(mesh, burst * MSEC);
		mesh->copies_to_lose = 1;
		mesh_publish(mesh, 1, 20);
		mesh_run(mesh, burst < 40 ? 700 * MSEC : 150 * MSEC);
		mesh_assert_whole(mesh);
		mesh_free(mesh);
	}
}

TEST(a_last_event_that_died_with_its_publisher_is_a_gap_to_those_who_missed_it)
{
	for (u64 before = 0; before < 2; before++) {
		struct mesh *mesh = mesh_new("0-1 1-2", "2", HISTORY);

		stream(mesh, before * MSEC);
		mesh_cut_off(mesh, 2, true);
		stream(mesh, MSEC);
		mesh_cut_off(mesh, 0, true);
		mesh_cut_off(mesh, 2, false);
		mesh_run(mesh, 100 * SEC);
		assert_int_equal(mesh->ledgers[2].received, before);
		assert_int_equal(mesh->ledgers[2].unknown_gaps, 1);
		mesh_free(mesh);
	}
}

TEST(a_publisher_that_has_gone_leaves_no_gap_for_a_later_subscriber)
{
	struct mesh *mesh = mesh_new("0-1 1-2", "2", HISTORY);

	stream(mesh, 10 * MSEC);
	mesh_confirm(mesh);
	mesh_cut_off(mesh, 0, true);
	mesh_link(mesh, 1, 3, true);
	mesh_subscribe(mesh, 3);
	mesh_run(mesh, 100 * SEC);
	assert_int_equal(mesh->ledgers[3].unknown_gaps + mesh->ledgers[3].received, 0);
	mesh_free(mesh);
}

TEST(a_tree_that_keeps_changing_is_surveyed_ever_more_rarely)
{
	struct mesh *mesh = mesh_new("0-1 1-2", "2 3", HISTORY);

	stream(mesh, MSEC);
	for (int second = 0; second < 1000; second++) {
		mesh_link(mesh, 1, 3, second % 2);
		mesh_run(mesh, SEC);
	}
	assert_in_range(mesh->hosts[0]->messages, 20, 250);
	finish(mesh);
}

TEST(a_stopping_publisher_does_not_wait_for_heartbeats)
{
	struct mesh *mesh = mesh_new(FORK, HISTORY);
	struct sim_host *host = mesh->hosts[0];

	mesh->copies_to_lose = 1;
	stream(mesh, MSEC);
	assert_false(delivery_drain(host->delivery, sim_host_enter(host)));
	mesh_run(mesh, 20 * MSEC);
	assert_true(delivery_drain(host->delivery, sim_host_enter(host)));
	mesh_assert_whole(mesh);
	mesh_free(mesh);
}

TEST(messages_frames_and_fields_of_a_later_release_are_skipped)
{
	/* Segment 9: a frame of type 99, and a stale frame with two more bytes. */
	static const u8 segment[] = { MESSAGE_SEGMENT, 0xf1,	 0, 9, 2, 99, 1, 11,
				      CONTROL_STALE,   [16] = 1, 7, 7 };
	struct mesh *mesh = mesh_new("0-1", "1", HISTORY);
	struct sim_host *host = mesh->hosts[1];
	u64 from = mesh->hosts[0]->node->contact.epoch, now_us = sim_host_enter(host);

	assert_true(delivery_receive(host->delivery, from, (u8[]){ 159, 1 }, 2, now_us));
	assert_false(delivery_receive(host->delivery, from, segment, sizeof(segment) - 1, now_us));
	assert_true(delivery_receive(host->delivery, from, segment, sizeof(segment), now_us));
	mesh_run(mesh, 10 * MSEC);
	assert_int_equal(mesh->hosts[0]->messages, 1);
	mesh_free(mesh);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_lone_event_is_not_held_back_and_a_burst_shares_datagrams),
		cmocka_unit_test(what_nobody_wants_stays_at_home_until_somebody_does),
		cmocka_unit_test(a_node_hears_itself),
		cmocka_unit_test(every_size_arrives_under_loss),
		cmocka_unit_test(the_first_and_the_last_event_are_repaired),
		cmocka_unit_test(a_loss_near_the_publisher_brings_it_one_request),
		cmocka_unit_test(an_altered_payload_is_repaired_and_never_delivered),
		cmocka_unit_test(loss_on_every_link_is_repaired),
		cmocka_unit_test(a_large_event_leaves_the_publisher_about_once),
		cmocka_unit_test(an_event_may_be_larger_than_history),
		cmocka_unit_test(a_subscriber_without_room_holds_nobody_up_and_loses_nothing),
		cmocka_unit_test(half_an_event_is_a_gap_when_its_publisher_dies_and_frees_its_room),
		cmocka_unit_test(a_steady_stream_earns_the_shortest_paths_at_one_copy_a_node),
		cmocka_unit_test(a_shortcut_carries_only_what_its_own_node_publishes),
		cmocka_unit_test(a_steady_stream_finds_its_way_round_a_dead_node),
		cmocka_unit_test(a_node_that_forgets_a_steady_tree_alone_finds_its_children_again),
		cmocka_unit_test(stopped_relays_do_not_stop_the_stream),
		cmocka_unit_test(a_late_subscriber_gets_what_follows_and_nothing_before),
		cmocka_unit_test(an_event_from_a_long_partition_arrives_after_it),
		cmocka_unit_test(what_history_has_dropped_is_counted_exactly),
		cmocka_unit_test(a_neighbour_repairs_when_the_publisher_is_dead),
		cmocka_unit_test(a_gap_that_nobody_can_fill_is_given_up),
		cmocka_unit_test(a_pause_in_the_middle_of_a_pull_is_no_round_trip),
		cmocka_unit_test(a_backlog_pauses_a_paced_publisher_only),
		cmocka_unit_test(history_outlasts_its_key),
		cmocka_unit_test(a_relay_forgets_a_stream_that_has_ended),
		cmocka_unit_test(a_paused_publisher_goes_on_as_soon_as_the_backlog_has_gone),
		cmocka_unit_test(the_end_of_a_burst_is_polled_for),
		cmocka_unit_test(
			a_last_event_that_died_with_its_publisher_is_a_gap_to_those_who_missed_it),
		cmocka_unit_test(a_publisher_that_has_gone_leaves_no_gap_for_a_later_subscriber),
		cmocka_unit_test(a_tree_that_keeps_changing_is_surveyed_ever_more_rarely),
		cmocka_unit_test(a_stopping_publisher_does_not_wait_for_heartbeats),
		cmocka_unit_test(messages_frames_and_fields_of_a_later_release_are_skipped),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
