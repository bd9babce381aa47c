// SPDX-License-Identifier: BSD-2-Clause
/*
 * When a publisher is told that everyone has an event, everyone has, also while the tree is being
 * mended after a death.
 */
#include "unit.h"

#include <sodium.h>

#include "witness.h"

#define MACHINES 10
#define PUBLISHER (MACHINES - 1)
#define ROUNDS 8
#define SEEDS 20
#define PATIENCE_US (20 * SEC)

static const char *const patterns[MACHINES] = {
	NULL, "a/#", "a/+/x", "a/1/x", "a/1/x", "#", "#",
};

static struct world {
	u64 seed;
	struct network network;
	struct carrier carrier;
	struct rng rng;
	struct sim_node *machines[MACHINES];
} world;

static u64 pick(u64 bound)
{
	return rng_below(&world.rng, bound);
}

static struct sim_host *host_at(size_t machine)
{
	return carrier_host(&world.carrier, world.machines[machine]);
}

static void start(size_t machine)
{
	struct sim_start how = { .id = mix64(world.seed * MACHINES + machine),
				 .address_of = world.machines[machine] };

	for (size_t i = 0; i < MIN(machine, 2); i++)
		how.seeds[i] = world.machines[i];
	world.machines[machine] = network_start(&world.network, &how);
	host_at(machine);
}

static void begin(u64 seed)
{
	world = (struct world){ .seed = seed, .rng.state = mix64(seed) };
	network_init(&world.network, seed);
	world.network.config.table_size = pick(2) ? 4 : 15;
	world.network.jitter_us = pick(2) * 10 * MSEC;
	carrier_init(&world.carrier, &world.network);
	witness_begin(&world.carrier, false);
	for (size_t machine = 0; machine < MACHINES; machine++) {
		start(machine);
		if (patterns[machine])
			witness_subscribe(host_at(machine), 0, patterns[machine], NULL);
	}
	carrier_run(&world.carrier, 10 * SEC);
	world.network.loss = (double)pick(3) * 0.05;
}

static void end(void)
{
	witness_end(&(struct witness_totals){ 0 });
	carrier_free(&world.carrier);
	network_free(&world.network);
}

static void publish_and_wait(void)
{
	struct sim_host *host = host_at(PUBLISHER);
	u64 end_us = world.network.now_us + PATIENCE_US;
	struct delivery_ticket *ticket = NULL;

	while (!witness_publish(host, "a/1/x", 0, pick(2) * 50000, false, &ticket))
		carrier_run(&world.carrier, 10 * MSEC);
	while (!delivery_confirmed(host->delivery, ticket, sim_host_enter(host))) {
		assert_true(world.network.now_us < end_us);
		carrier_run(&world.carrier, 5 * MSEC);
	}
	delivery_ticket_free(ticket);
	if (witness_count_lacking())
		fail_msg("seed %ju: the event was confirmed too soon", (uintmax_t)world.seed);
}

static void kill_at(size_t machine)
{
	(pick(2) ? sim_kill : sim_crash)(world.machines[machine]);
}

static void run_seeds(void (*step)(void))
{
	for (u64 seed = 1; seed <= SEEDS; seed++) {
		begin(seed);
		for (int i = 0; i < ROUNDS; i++)
			step();
		end();
	}
}

static void publish_and_die(void)
{
	publish_and_wait();
	kill_at(PUBLISHER);
	start(PUBLISHER);
	carrier_run(&world.carrier, pick(2) * pick(5 * SEC));
}

TEST(confirmed_events_have_arrived_though_their_publisher_keeps_restarting)
{
	run_seeds(publish_and_die);
}

/* The publisher is new, so its way to the tree is built while the others find theirs again. */
static void publish_after_a_death(void)
{
	size_t relay = PUBLISHER - 1 - pick(2);
	bool comes_back = pick(2);

	sim_leave(world.machines[PUBLISHER]);
	carrier_run(&world.carrier, 5 * SEC);
	kill_at(relay);
	if (comes_back)
		start(relay);
	carrier_run(&world.carrier, pick(4 * SEC));
	start(PUBLISHER);
	publish_and_wait();
	if (!comes_back)
		start(relay);
}

TEST(confirmed_events_have_arrived_though_a_relay_has_just_died)
{
	run_seeds(publish_after_a_death);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			confirmed_events_have_arrived_though_their_publisher_keeps_restarting),
		cmocka_unit_test(confirmed_events_have_arrived_though_a_relay_has_just_died),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
