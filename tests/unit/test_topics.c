// SPDX-License-Identifier: BSD-2-Clause
/* What topics that are used once cost on simulated hosts, on the wire and afterwards. */
#include "unit.h"

#include <sodium.h>
#include <stdio.h>

#include "base/topic.h"
#include "delivery/topic.h"
#include "sim/carrier.h"

#define HOSTS 8
#define TOPICS 50000
#define PUBLISHER (world.hosts[1])

static struct {
	struct network network;
	struct carrier carrier;
	struct sim_host *hosts[HOSTS];
	u64 received[HOSTS];
	u64 last_epoch, last_seq;
} world;

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	(void)cookie;
	world.received[host->node->index] += events->n;
	world.last_epoch = events->source.epoch;
	world.last_seq = events->seq + events->n - 1;
}

static void on_filtered(struct sim_host *host, const struct events *event)
{
	fail_msg("n%u has no filter for %s", host->node->index, event->source.topic);
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	(void)cookie;
	fail_msg("n%u lost %ju of %s", host->node->index, (uintmax_t)lost, source->topic);
}

static void run(u64 duration_us)
{
	carrier_run(&world.carrier, duration_us);
}

static int begin(void **state __attribute__((unused)))
{
	memset(&world, 0, sizeof(world));
	network_init(&world.network, 1);
	world.network.latency_us = 100;
	carrier_init(&world.carrier, &world.network);
	world.carrier.on_events = on_events;
	world.carrier.on_filtered = on_filtered;
	world.carrier.on_gap = on_gap;
	for (size_t i = 0; i < HOSTS; i++) {
		struct sim_start start = { .seeds = { i ? world.hosts[0]->node : NULL } };

		world.hosts[i] =
			carrier_host(&world.carrier, network_start(&world.network, &start));
	}
	run(10 * SEC);
	return 0;
}

static int end(void **state __attribute__((unused)))
{
	assert_int_equal(world.network.malformed, 0);
	carrier_free(&world.carrier);
	network_free(&world.network);
	return 0;
}

static void publish(unsigned int first, unsigned int count)
{
	static const u8 payload[100];
	struct record record = { .payload = payload, .payload_len = sizeof(payload) };
	char topic[32];

	for (unsigned int i = first; i < first + count; i++) {
		snprintf(topic, sizeof(topic), "dev/%u/state", i);
		while (!delivery_publish(PUBLISHER->delivery, topic, &record, 1, false, NULL,
					 sim_host_enter(PUBLISHER)))
			run(MSEC);
		if (i % 100 == 0)
			run(MSEC);
	}
}

TEST(a_topic_that_is_used_once_costs_less_than_a_datagram_and_then_nothing)
{
	u64 packets;

	sim_host_subscribe(world.hosts[5], "dev/#");
	sim_host_subscribe(world.hosts[6], "dev/40000/state");
	run(5 * SEC);
	packets = world.carrier.packets_sent;
	publish(0, TOPICS);
	run(60 * SEC);
	assert_int_equal(world.received[5], TOPICS);
	assert_int_equal(world.received[6], 1);
	assert_in_range(world.carrier.packets_sent - packets, 1, TOPICS / 2);

	packets = world.carrier.bytes_sent;
	run(600 * SEC);
	assert_int_equal(world.carrier.bytes_sent, packets);
	for (size_t i = 0; i < HOSTS; i++) {
		const struct delivery *d = world.hosts[i]->delivery;

		assert_in_range(world.hosts[i]->node->routes.routes.count, 0, d->limits.kept + 8);
		assert_in_range(d->watches.count, 0, d->limits.kept + 8);
		assert_in_range(d->n_others, 0, 8);
		assert_in_range(delivery_stats(d).history_bytes, 0, world.carrier.history_bytes);
	}
}

TEST(a_topic_counts_on_until_it_is_forgotten_and_then_starts_under_a_new_epoch)
{
	u64 epoch;

	sim_host_subscribe(world.hosts[5], "dev/#");
	run(5 * SEC);
	publish(0, 2000);
	run(60 * SEC);
	epoch = world.last_epoch;
	publish(1999, 1);
	run(SEC);
	assert_true(world.last_epoch == epoch && world.last_seq == 2);

	publish(2000, TOPICS);
	run(60 * SEC);
	publish(1000, 1);
	run(SEC);
	assert_true(world.last_epoch != epoch && world.last_seq == 1);
}

TEST(a_subscriber_keeps_one_stream_of_a_topic_that_its_publisher_keeps_forgetting)
{
	sim_host_subscribe(world.hosts[5], "dev/0/state");
	run(5 * SEC);
	for (unsigned int round = 0; round < 4; round++) {
		publish(0, 1000);
		run(60 * SEC);
		publish((1 + round) * TOPICS, TOPICS);
	}
	assert_int_equal(world.received[5], 4);
	assert_true(world.last_seq == 1 && world.last_epoch != PUBLISHER->node->contact.epoch);
	run(60 * SEC);

	/* The other is the publisher's catalog. */
	assert_int_equal(world.hosts[5]->delivery->n_others, 2);
}

TEST(a_subscriber_that_was_cut_off_gets_an_event_whose_route_has_closed_since)
{
	sim_host_subscribe(world.hosts[5], "dev/0/state");
	sim_host_subscribe(world.hosts[6], "dev/999/state");
	run(5 * SEC);
	world.hosts[5]->node->side = world.hosts[6]->node->side = 1;
	run(20 * SEC);
	publish(0, 1000);
	run(600 * SEC);
	assert_int_equal(world.received[5] + world.received[6], 0);
	world.hosts[5]->node->side = world.hosts[6]->node->side = 0;
	run(30 * SEC);
	assert_true(world.received[5] == 1 && world.received[6] == 1);
}

TEST(what_is_published_right_after_a_subscription_is_asked_for_arrives)
{
	for (unsigned int i = 0; i < 20; i++) {
		char topic[32];

		snprintf(topic, sizeof(topic), "dev/%u/state", i);
		sim_host_subscribe(world.hosts[2 + i % 6], topic);
		publish(i, 1);
		run(SEC);
		assert_int_equal(world.received[2 + i % 6], 1 + i / 6);
	}
}

/* What an observer sees of a datagram. */
struct sighting {
	u8 stream[8];
	u8 nonce[16];
};

static struct sighting sighting_of(unsigned int i)
{
	struct delivery *d = PUBLISHER->delivery;
	struct datagram datagram = { 0 };
	struct sighting sighting;
	u8 sealed[SEALED_MAX_BYTES];
	const struct topic *topic;
	char name[32];

	publish(i, 1);
	snprintf(name, sizeof(name), "dev/%u/state", i);
	topic = map_get(&d->topics, topic_id(name));
	put_u64(&ENCODER(sighting.stream, sizeof(sighting.stream)), topic->own->id);
	seal(&d->sealer, &datagram, sealed, (const u8 *)name, 1);
	memcpy(sighting.nonce, sealed, sizeof(sighting.nonce));
	return sighting;
}

TEST(the_streams_of_one_publisher_have_no_byte_of_id_or_nonce_in_common)
{
	unsigned int repeats[sizeof(struct sighting)] = { 0 };
	struct sighting last;

	sim_host_subscribe(world.hosts[5], "dev/#");
	run(5 * SEC);
	last = sighting_of(0);
	for (unsigned int i = 1; i <= 100; i++) {
		struct sighting next = sighting_of(i);

		for (size_t k = 0; k < sizeof(next); k++)
			repeats[k] += ((u8 *)&next)[k] == ((u8 *)&last)[k];
		last = next;
	}
	for (size_t k = 0; k < ARRAY_SIZE(repeats); k++)
		assert_in_range(repeats[k], 0, 10);
}

#define WORLD_TEST(name) cmocka_unit_test_setup_teardown(name, begin, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		WORLD_TEST(a_topic_that_is_used_once_costs_less_than_a_datagram_and_then_nothing),
		WORLD_TEST(
			a_topic_counts_on_until_it_is_forgotten_and_then_starts_under_a_new_epoch),
		WORLD_TEST(
			a_subscriber_that_was_cut_off_gets_an_event_whose_route_has_closed_since),
		WORLD_TEST(
			a_subscriber_keeps_one_stream_of_a_topic_that_its_publisher_keeps_forgetting),
		WORLD_TEST(what_is_published_right_after_a_subscription_is_asked_for_arrives),
		WORLD_TEST(the_streams_of_one_publisher_have_no_byte_of_id_or_nonce_in_common),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
