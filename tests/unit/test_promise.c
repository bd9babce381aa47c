// SPDX-License-Identifier: BSD-2-Clause
/*
 * The delivery promise, with overlays and delivery together, under seeded faults. SEEDS and
 * FIRST_SEED in the environment choose the runs.
 */
#include "unit.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/parse.h"
#include "ledger.h"
#include "sim/carrier.h"

#define PLACES 10 /* hosts, each of which may see several runs of the daemon */
#define LEAVES 2
#define MAX_RUNS 48
#define TOPICS 2
#define STEPS 300
#define STEP_US (50 * MSEC)

/* Longer than a reader waits for a dead publisher. */
#define SETTLE_US (75 * SEC)

static const char *const topics[TOPICS] = { "x", "y" };

struct subscription {
	bool wanted;
	bool live;
	u64 before[MAX_RUNS]; /* what each run had published when it went live */
	struct ledger ledgers[MAX_RUNS];
};

/* Runs are indexed as the network's nodes. */
static struct world {
	struct network network;
	struct carrier carrier;
	struct rng rng;
	struct sim_node *places[PLACES];
	struct subscription subscriptions[MAX_RUNS][TOPICS];
	u64 published[MAX_RUNS][TOPICS];
	bool blocked[MAX_RUNS][MAX_RUNS];
} world;

static struct {
	u64 received;
	u64 lost;
	u64 repaired;
	u64 nameless; /* gaps in streams of which only a poll was heard */
} totals;

static u64 pick(u64 bound)
{
	return rng_below(&world.rng, bound);
}

static struct sim_host *host_of(struct sim_node *node)
{
	return carrier_host(&world.carrier, node);
}

static struct subscription *subscription_of(const struct sim_host *host, const char *topic)
{
	return &world.subscriptions[host->node->index][topic[0] - 'x'];
}

static struct ledger *ledger_of(const struct sim_host *host, const struct source *source)
{
	struct subscription *subscription = subscription_of(host, source->topic);

	assert_true(subscription->live);
	return &subscription->ledgers[network_node(&world.network, source->epoch)->index];
}

static void on_live(struct sim_host *host, const char *topic)
{
	struct subscription *subscription = subscription_of(host, topic);

	assert_true(subscription->wanted && !subscription->live);
	subscription->live = true;
	for (size_t run = 0; run < MAX_RUNS; run++)
		subscription->before[run] = world.published[run][topic[0] - 'x'];
}

static void on_events(struct sim_host *host, const struct source *source, u64 seq,
		      const struct record *records, size_t n)
{
	for (size_t i = 0; i < n; i++)
		ledger_event(ledger_of(host, source), seq + i, &records[i]);
	totals.received += n;
}

static void on_gap(struct sim_host *host, const struct source *source, u64 lost)
{
	if (source->epoch)
		ledger_gap(ledger_of(host, source), lost);
	else
		totals.nameless++;
	totals.lost += lost == LOST_UNKNOWN ? 0 : lost;
}

static bool is_blocked(const struct sim_node *from, const struct sim_node *to)
{
	return world.blocked[from->index][to->index];
}

static void start(size_t place)
{
	struct sim_node *old = world.places[place];
	struct sim_start how = { .id = mix64(world.rng.state + place + 1),
				 .leaf = place >= PLACES - LEAVES };
	size_t n = 0;

	for (size_t seed = 0; seed < 3; seed++) {
		if (seed != place && world.places[seed])
			how.seeds[n++] = world.places[seed];
	}
	if (old) {
		how.id = old->contact.id;
		how.address_of = place < 3 || pick(2) ? old : NULL;
	}
	world.places[place] = network_start(&world.network, &how);
}

static void toggle_subscription(struct sim_host *host, size_t topic)
{
	struct subscription *subscription = subscription_of(host, topics[topic]);

	*subscription = (struct subscription){ .wanted = !subscription->wanted };
	if (subscription->wanted)
		delivery_subscribe(host->delivery, topics[topic], NEVER, sim_host_enter(host));
	else
		delivery_unsubscribe(host->delivery, topics[topic], sim_host_enter(host));
}

static void publish(struct sim_host *host, size_t topic)
{
	static const size_t sizes[] = { 50, 50, 50, 50, 1000, 1000, 5000, 60000 };
	static u8 payload[60000];
	u64 *published = &world.published[host->node->index][topic], mark;
	size_t size = sizes[pick(ARRAY_SIZE(sizes))];
	bool unpaced = !pick(10);

	for (u64 n = 1 + pick(size > 1000 ? 2 : 12); n; n--) {
		struct record record = { .payload = payload, .payload_len = pick(size) };

		ledger_fill(payload, record.payload_len, *published + 1);
		*published += delivery_publish(host->delivery, topics[topic], &record, 1, unpaced,
					       &mark, sim_host_enter(host));
	}
}

static void restart(size_t place)
{
	static void (*const ends[])(struct sim_node *) = { sim_crash, sim_kill, sim_leave };

	if (world.network.n_nodes == MAX_RUNS)
		return;
	ends[pick(ARRAY_SIZE(ends))](world.places[place]);
	start(place);
}

/*
 * Setting a host's time does not touch the clock that the daemon reads, but we step it all the
 * same. The one thing that this may cost is documented: to a subscriber that has not heard of a
 * stream yet, its events seem older than they are.
 */
static void step_clock(struct sim_node *node)
{
	host_of(node)->clock_ahead_us += pick(pick(2) ? SEC : 100 * SEC);
	for (size_t i = 0; i < MAX_RUNS * TOPICS; i++) {
		struct subscription *subscription = &world.subscriptions[i / TOPICS][i % TOPICS];

		if (!subscription->ledgers[node->index].next)
			subscription->before[node->index] =
				world.published[node->index][i % TOPICS];
	}
}

static void heal(void)
{
	memset(world.blocked, 0, sizeof(world.blocked));
	for (u32 i = 0; i < world.network.n_nodes; i++)
		world.network.nodes[i]->side = 0;
}

static void do_harm(size_t place)
{
	struct sim_node *node = world.places[place];

	switch (pick(8)) {
	case 0:
		restart(place);
		break;
	case 1:
		for (u32 i = 0; i < world.network.n_nodes; i++)
			world.network.nodes[i]->side = (u32)pick(2);
		break;
	case 2:
		world.blocked[node->index][world.places[pick(PLACES)]->index] = true;
		break;
	case 3:
		sim_pause(node, pick(4 * SEC));
		break;
	case 4:
		step_clock(node);
		break;
	case 5:
		map_clear(&host_of(node)->seen);
		break;
	default:
		heal();
	}
}

static void step(void)
{
	size_t place = pick(PLACES);
	struct sim_node *node = world.places[place];
	u64 dice = pick(100);

	if (node->paused_until_us > world.network.now_us)
		return;
	if (dice < 6)
		do_harm(place);
	else if (dice < 12)
		toggle_subscription(host_of(node), pick(TOPICS));
	else if (place % 3 == 0)
		publish(host_of(node), pick(TOPICS));
}

static void check_subscription(const struct sim_node *node, size_t topic)
{
	const struct subscription *subscription = &world.subscriptions[node->index][topic];

	assert_int_equal(subscription->live, subscription->wanted);
	for (u32 run = 0; subscription->live && run < world.network.n_nodes; run++) {
		const struct ledger *ledger = &subscription->ledgers[run];
		u64 first = subscription->before[run] + 1, last = world.published[run][topic];

		/* Nobody can know how a dead publisher's stream ended. */
		if (!world.network.nodes[run]->overlay)
			last = ledger->next ? ledger->next - 1 : 0;
		if (!ledger_covers(ledger, first, last) || last > world.published[run][topic])
			fail_msg("n%u has %ju and lost %ju of n%u's events %ju to %ju on %s",
				 node->index, (uintmax_t)ledger->received, (uintmax_t)ledger->lost,
				 run, (uintmax_t)first, (uintmax_t)last, topics[topic]);
	}
}

/* With the publishers gone, nothing may circle once the readers have given up on them. */
static void check_silence(void)
{
	u64 sent, end_us = world.network.now_us + SETTLE_US;

	for (size_t place = 0; place < PLACES; place += 3)
		sim_kill(world.places[place]);
	do {
		assert_true(world.network.now_us < end_us);
		sent = world.carrier.packets_sent;
		carrier_run(&world.carrier, 5 * SEC);
	} while (world.carrier.packets_sent != sent);
}

static void begin(u64 seed)
{
	struct network *network = &world.network;

	memset(&world, 0, sizeof(world));
	world.rng.state = mix64(seed);
	network_init(network, seed);
	network->config.table_size = 4;
	network->blocks = is_blocked;
	network->loss = (double)pick(3) * 0.05;
	network->duplication = (double)pick(2) * 0.05;
	network->jitter_us = pick(3) * 10 * MSEC;
	carrier_init(&world.carrier, network);
	world.carrier.history_bytes = pick(2) ? 64 * MIB : 128 * KIB;
	world.carrier.on_live = on_live;
	world.carrier.on_events = on_events;
	world.carrier.on_gap = on_gap;
	for (size_t place = 0; place < PLACES; place++) {
		start(place);
		toggle_subscription(host_of(world.places[place]), pick(TOPICS));
	}
}

static void run_seed(u64 seed)
{
	begin(seed);
	for (int i = 0; i < STEPS; i++) {
		step();
		carrier_run(&world.carrier, pick(2 * STEP_US));
	}
	heal();
	carrier_run(&world.carrier, SETTLE_US);
	for (size_t place = 0; place < PLACES; place++) {
		assert_non_null(world.places[place]->overlay);
		for (size_t topic = 0; topic < TOPICS; topic++)
			check_subscription(world.places[place], topic);
		totals.repaired += delivery_stats(host_of(world.places[place])->delivery).repaired;
	}
	check_silence();
	assert_int_equal(world.network.malformed, 0);
	carrier_free(&world.carrier);
	network_free(&world.network);
}

static u64 setting(const char *name, u64 value)
{
	const char *text = getenv(name);

	assert_true(!text || parse_uint(text, 1, UINT32_MAX, &value));
	return value;
}

static u64 current_seed;

TEST(every_event_comes_once_and_in_order_or_is_reported_lost)
{
	u64 first = setting("FIRST_SEED", 1), seeds = setting("SEEDS", 100);

	for (current_seed = first; current_seed < first + seeds; current_seed++)
		run_seed(current_seed);
	current_seed = 0;
	print_message(
		"seeds %ju to %ju: %ju events received, %ju reported lost, %ju gaps with no origin, %ju repairs\n",
		(uintmax_t)first, (uintmax_t)(first + seeds - 1), (uintmax_t)totals.received,
		(uintmax_t)totals.lost, (uintmax_t)totals.nameless, (uintmax_t)totals.repaired);
	assert_int_not_equal(totals.received, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_event_comes_once_and_in_order_or_is_reported_lost),
	};
	int failed = sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);

	if (current_seed)
		print_error("repeat it with FIRST_SEED=%ju SEEDS=1\n", (uintmax_t)current_seed);
	return failed;
}
