// SPDX-License-Identifier: BSD-2-Clause
/* What rare events cost, and how soon they are repaired, over real overlays in simulated time. */
#include "unit.h"

#include <sodium.h>

#include "sim/carrier.h"

#define MAX_HOSTS 100
#define PAYLOAD_BYTES 200
#define STREAM_BYTES 1000

static struct {
	struct network network;
	struct carrier carrier;
	struct sim_host *hosts[MAX_HOSTS];
	size_t n_hosts;
	const char *topic;
	u64 delivered;
	u64 deadline_us;
	u64 late;
	size_t payload_bytes;
	u64 worst_us;
} world;

/* A host behind a slow link is not counted. */
static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	(void)cookie;
	for (size_t i = 0; i < events->n && !host->receive_mbit; i++) {
		u64 took_us =
			world.network.now_us - get_u64(&DECODER(events->records[i].payload, 8));

		world.delivered++;
		world.late += took_us > world.deadline_us;
		world.worst_us = MAX(world.worst_us, took_us);
	}
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	(void)cookie;
	fail_msg("n%u lost %ju of %s", host->node->index, (uintmax_t)lost, source->origin);
}

static void run(u64 duration_us)
{
	carrier_run(&world.carrier, duration_us);
}

/* The last so many subscribe. */
static void begin(u64 seed, size_t n, unsigned int table_size, size_t n_subscribers,
		  const char *topic)
{
	memset(&world, 0, sizeof(world));
	network_init(&world.network, seed);
	world.network.config.table_size = table_size;
	carrier_init(&world.carrier, &world.network);
	world.carrier.on_events = on_events;
	world.carrier.on_gap = on_gap;
	world.topic = topic;
	world.deadline_us = 2 * SEC;
	world.payload_bytes = PAYLOAD_BYTES;
	for (; world.n_hosts < n; world.n_hosts++) {
		struct sim_start start = { .id = world.n_hosts ? 0 : node_id("n0") };

		start.seeds[0] = world.n_hosts ? world.hosts[0]->node : NULL;
		world.hosts[world.n_hosts] =
			carrier_host(&world.carrier, network_start(&world.network, &start));
		run(100 * MSEC);
	}
	run(10 * SEC);
	for (size_t i = n - n_subscribers; i < n; i++)
		sim_host_subscribe(world.hosts[i], topic);
	run(30 * SEC);
}

static void end(void)
{
	assert_int_equal(world.network.malformed, 0);
	carrier_free(&world.carrier);
	network_free(&world.network);
}

/* The first so many hosts take turns, each publishing once a period. */
static void play(size_t n_publishers, u64 period_us, u64 rounds)
{
	for (u64 i = 0; i < rounds * n_publishers; i++) {
		struct sim_host *host = world.hosts[i % n_publishers];
		u8 payload[STREAM_BYTES] = { 0 };
		struct record record = { .payload = payload, .payload_len = world.payload_bytes };

		put_u64(&ENCODER(payload, sizeof(payload)), world.network.now_us);
		assert_int_equal(delivery_publish(host->delivery, world.topic, &record, 1, false,
						  NULL, sim_host_enter(host)),
				 1);
		run(period_us / n_publishers);
	}
}

static void expect_cost(size_t n, size_t n_publishers, size_t n_subscribers, u64 period_us,
			const char *topic)
{
	struct carrier *carrier = &world.carrier;
	u64 rounds = 10 + 20 * SEC / period_us;

	begin(1, n, 15, n_subscribers, topic);
	play(n_publishers, period_us, rounds);
	run(period_us > 10 * SEC ? 0 : 5 * SEC);
	carrier->totals = (struct carrier_totals){ 0 };
	carrier->packets_sent = world.delivered = 0;
	play(n_publishers, period_us, rounds);
	run(10 * SEC);
	print_message("%ju deliveries took %ju copies and %ju datagrams in all\n",
		      (uintmax_t)world.delivered, (uintmax_t)carrier->totals.all_copies,
		      (uintmax_t)carrier->packets_sent);
	assert_int_equal(world.delivered, rounds * n_publishers * n_subscribers);
	assert_true(carrier->totals.all_copies <= carrier->totals.first_copies * 5 / 4);
	assert_true(carrier->packets_sent <= carrier->totals.all_copies * 11 / 10);

	for (size_t i = 0; i < n_publishers; i++)
		assert_int_equal(delivery_stats(world.hosts[i]->delivery).pending_bytes, 0);
	carrier->bytes_sent = 0;
	run(120 * SEC);
	assert_int_equal(carrier->bytes_sent, 0);
	end();
}

TEST(an_event_costs_one_datagram_a_node_and_then_nothing)
{
	expect_cost(24, 24, 24, 4 * SEC, "t");
	expect_cost(24, 20, 2, 4 * SEC, "t");
	expect_cost(24, 1, 12, 100 * MSEC, "t");
	expect_cost(24, 4, 12, 60 * SEC, "t");
	expect_cost(24, 1, 12, 4 * SEC, "@n0");
}

TEST(lone_events_come_within_two_seconds_under_loss_on_long_paths)
{
	begin(2, 100, 4, 8, "t");
	play(20, 20 * SEC, 1);
	world.network.loss = 0.05;
	play(20, 20 * SEC, 15);
	run(20 * SEC);
	print_message("%ju of %ju were late\n", (uintmax_t)world.late, (uintmax_t)world.delivered);
	assert_int_equal(world.delivered, 16 * 20 * 8);
	assert_true(world.late < world.delivered / 100);
	end();
}

/* The node that has forwarded the most, other than the publisher. */
static struct sim_node *busiest_relay(void)
{
	struct sim_host *busiest = world.hosts[1];

	for (size_t i = 1; i < world.n_hosts; i++) {
		if (world.hosts[i]->copies_made > busiest->copies_made)
			busiest = world.hosts[i];
	}
	assert_int_not_equal(busiest->copies_made, 0);
	return busiest->node;
}

TEST(events_flow_again_within_three_seconds_of_a_death)
{
	static const u64 periods_us[] = { 10 * MSEC, 100 * MSEC, 900 * MSEC, 4 * SEC };

	for (u64 seed = 0; seed < 4 * ARRAY_SIZE(periods_us); seed++) {
		u64 period_us = periods_us[seed % ARRAY_SIZE(periods_us)];
		u64 rounds = 1 + 6 * SEC / period_us;
		size_t n_subscribers = seed / 4 % 2 ? 20 + seed % 9 : 6;
		struct sim_node *victim;

		begin(seed, 30, 4, n_subscribers, seed / 4 % 4 == 3 ? "@n0" : "t");
		play(1, period_us, 3 * rounds);
		run(MIN(period_us, 50 * MSEC));
		victim = busiest_relay();
		n_subscribers -= victim->index >= world.n_hosts - n_subscribers;
		sim_kill(victim);
		world.delivered = world.worst_us = 0;
		play(1, period_us, rounds);
		run(5 * SEC);
		assert_true(world.delivered >= rounds * n_subscribers);
		assert_in_range(world.worst_us, 0, 3 * SEC);
		end();
	}
}

/* Nothing tells the overlay, so the shared tree may well go through the slow host. */
TEST(a_stream_goes_round_a_host_that_does_not_know_that_it_is_slow)
{
	for (u64 seed = 1; seed <= 40; seed++) {
		size_t n_subscribers = 2 + seed % 6;

		begin(seed, 12, 15, n_subscribers, "slow");
		world.deadline_us = 50 * MSEC;
		world.payload_bytes = STREAM_BYTES;
		world.hosts[seed % 2 ? 11 : 1]->receive_mbit = 2;
		play(1, MSEC, 5000);
		run(40 * MSEC);
		assert_int_equal(world.delivered, 5000 * (n_subscribers - seed % 2));
		assert_in_range(world.late, 0, world.delivered / 100);
		end();
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_stream_goes_round_a_host_that_does_not_know_that_it_is_slow),
		cmocka_unit_test(an_event_costs_one_datagram_a_node_and_then_nothing),
		cmocka_unit_test(lone_events_come_within_two_seconds_under_loss_on_long_paths),
		cmocka_unit_test(events_flow_again_within_three_seconds_of_a_death),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
