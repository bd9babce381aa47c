// SPDX-License-Identifier: BSD-2-Clause
/*
 * The delivery promise, with overlays and delivery together, under seeded faults. SEEDS and
 * FIRST_SEED in the environment choose the runs.
 */
#include "unit.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "reachability.h"
#include "seeds.h"
#include "witness.h"

#define MACHINES 10 /* each of which may see several runs of the daemon */
#define LEAVES 2
#define JOB_MACHINE 6 /* where daemons come and go that live for one batch of events */
#define STEPS 300
#define STEP_US (50 * MSEC)

/* Longer than a reader waits for a dead publisher. */
#define SETTLE_US (75 * SEC)

#define MERGE_US (10 * SEC)

/* As long as the daemon gives a clean stop. */
#define DRAIN_US (3 * SEC)

/* Tables so small that every bound is reached. */
static const struct delivery_limits tight_limits = {
	.others = 12,
	.unrouted = 6,
	.routed = 3,
	.kept = 1,
	.route_rate = 2,
	.recalls = 3,
	.pulls = 8,
	.watches = 6,
	.frames = 8,
	.old_templates = 1,
	.ticket = 4,
};

/* Nothing is forgotten, but most streams go by the catalogs. */
static const struct delivery_limits cold_limits = { 65536, 32768, 10000, 1,    1,   65536,
						    16384, 65536, 65536, 4096, 4096 };

/* Each condition holds for a third of the seeds. */
struct conditions {
	bool calm;	/* no fault but lost, doubled and reordered datagrams */
	bool tight;	/* every table is small */
	bool forgetful; /* history is small */
	bool in_sites;	/* hosts are in three sites, and some say that they are slow */
};

static struct world {
	u64 seed;
	struct conditions is;
	struct network network;
	struct carrier carrier;
	struct rng rng;
	struct sim_node *machines[MACHINES];
	bool blocked[WITNESS_RUNS][WITNESS_RUNS];
	struct reachability reach; /* between machines, for as long as the world lasts */
	u8 machine_of[WITNESS_RUNS];
	unsigned int n_fresh; /* topics that are used once */
} world;

static struct witness_totals totals;
static u64 repaired, forgotten, jobs_confirmed;

static u64 pick(u64 bound)
{
	return rng_below(&world.rng, bound);
}

static struct sim_host *host_of(struct sim_node *node)
{
	return carrier_host(&world.carrier, node);
}

static bool is_blocked(const struct sim_node *from, const struct sim_node *to)
{
	return world.blocked[from->index][to->index] ||
	       !world.reach.open[world.machine_of[from->index]][world.machine_of[to->index]];
}

struct name {
	char s[32];
};

static struct name feed_of(size_t machine)
{
	struct name name;

	snprintf(name.s, sizeof(name.s), "@%ju.%zu", (uintmax_t)world.seed, machine);
	return name;
}

static void start(size_t machine)
{
	static const char *const sites[] = { NULL, "a", "b" };
	struct sim_node *old = world.machines[machine];
	struct sim_start how = { .id = topic_id(feed_of(machine).s),
				 .leaf = machine >= MACHINES - LEAVES };
	size_t n = 0;

	for (size_t seed = 0; seed < MACHINES; seed++) {
		if (world.reach.joins[machine][seed] && world.machines[seed])
			how.seeds[n++] = world.machines[seed];
	}
	how.nat = world.reach.nat[machine];
	if (world.is.in_sites) {
		how.site = sites[mix64(world.seed + machine) % ARRAY_SIZE(sites)];
		how.bandwidth_mbit = mix64(~world.seed + machine) % 6 ? 0 : 2;
	}
	if (old)
		how.address_of =
			reachability_is_joined(&world.reach, machine) || pick(2) ? old : NULL;
	world.machine_of[world.network.n_nodes] = (u8)machine;
	world.machines[machine] = network_start(&world.network, &how);
	host_of(world.machines[machine]);
}

static struct name fresh_topic(unsigned int number)
{
	struct name name;

	snprintf(name.s, sizeof(name.s), "a/n%u", number);
	return name;
}

static void toggle_subscription(struct sim_host *host, size_t slot)
{
	static const char *const patterns[] = { "x",   "a/0", "a/1",   "b/0/x", "a/#",	"a/#",
						"a/+", "#",   "+/0/#", "b/+/x", "a/1/#" };
	static const char *const filters[] = { "k=1", "k=2", "k>1" };
	const char *where = pick(4) ? NULL : filters[pick(ARRAY_SIZE(filters))];
	u64 dice = pick(8);

	if (witness_is_subscribed(host, slot))
		witness_unsubscribe(host, slot);
	else if (dice == 0)
		witness_subscribe(host, slot, feed_of(3 * pick(2)).s, where);
	else if (dice == 1)
		witness_subscribe(host, slot, fresh_topic(world.n_fresh + pick(30)).s, NULL);
	else
		witness_subscribe(host, slot, patterns[pick(ARRAY_SIZE(patterns))], where);
}

/* Returns whether any event was taken. */
static bool publish(size_t machine, struct delivery_ticket **ticket)
{
	static const char *const topics[] = { "x", "a/0", "a/1", "b/0/x", "b/1/x", "a/1/y" };
	static const size_t sizes[] = { 50, 50, 50, 50, 50, 50, 1000, 1000, 5000, 60000 };
	size_t size = sizes[pick(ARRAY_SIZE(sizes))];
	const char *topic = topics[pick(ARRAY_SIZE(topics))];
	bool unpaced = !world.is.calm && !pick(10), taken = false;
	struct name feed = feed_of(machine);
	u64 dice = pick(8);

	for (u64 n = 1 + pick(size > 1000 ? 2 : 8); n; n--) {
		struct name fresh = fresh_topic(world.n_fresh);

		world.n_fresh += dice >= 6;
		taken |= witness_publish(host_of(world.machines[machine]),
					 dice >= 6 ? fresh.s
					 : dice	   ? topic
						   : feed.s,
					 pick(4), pick(size), unpaced, ticket);
	}
	return taken;
}

/* A batch job starts a daemon, publishes at once, and then either waits or stops it cleanly. */
static void run_job(void)
{
	struct delivery_ticket *ticket = NULL;
	bool waits = pick(2), done = false;
	struct sim_host *host;
	u64 end_us;

	if (world.network.n_nodes == WITNESS_RUNS)
		return;
	start(JOB_MACHINE);
	host = host_of(world.machines[JOB_MACHINE]);
	carrier_run(&world.carrier, pick(2) * pick(2 * SEC));
	publish(JOB_MACHINE, waits ? &ticket : NULL);
	for (end_us = world.network.now_us + DRAIN_US; !done && world.network.now_us < end_us;) {
		carrier_run(&world.carrier, 2 * MSEC);
		done = waits ? delivery_confirmed(host->delivery, ticket, sim_host_enter(host))
			     : delivery_drain(host->delivery, sim_host_enter(host));
	}
	delivery_ticket_free(ticket);

	/* A subscriber that is cut off holds no publisher up. */
	if (done && world.is.calm) {
		witness_confirmed(host);
		jobs_confirmed++;
	}
	sim_leave(host->node);
}

static void restart(size_t machine)
{
	static void (*const ends[])(struct sim_node *) = { sim_crash, sim_kill, sim_leave };

	if (world.network.n_nodes == WITNESS_RUNS)
		return;
	ends[pick(ARRAY_SIZE(ends))](world.machines[machine]);
	start(machine);
}

/*
 * Setting a host's time does not touch the clock that the daemon reads, but we step it all the
 * same. What this may cost is documented: to a subscriber that has not heard of a stream yet, or
 * has forgotten it, its events seem older or newer than they are.
 */
static void step_clock(struct sim_node *node)
{
	host_of(node)->clock_ahead_us += pick(pick(2) ? SEC : 100 * SEC);
	witness_excuse(host_of(node));
}

static void heal(void)
{
	memset(world.blocked, 0, sizeof(world.blocked));
	for (u32 i = 0; i < world.network.n_nodes; i++)
		world.network.nodes[i]->side = 0;
}

static void do_harm(size_t machine)
{
	struct sim_node *node = world.machines[machine];

	switch (pick(8)) {
	case 0:
		restart(machine);
		break;
	case 1:
		for (u32 i = 0; i < world.network.n_nodes; i++)
			world.network.nodes[i]->side = (u32)pick(2);
		break;
	case 2:
		world.blocked[node->index][pick(world.network.n_nodes)] = true;
		break;
	case 3:
		sim_pause(node, pick(4 * SEC));
		break;
	case 4:
		if (!world.is.tight)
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
	size_t machine = pick(MACHINES);
	struct sim_node *node = world.machines[machine];
	u64 dice = pick(100);

	if (machine == JOB_MACHINE) {
		if (dice < 10)
			run_job();
	} else if (node->paused_until_us > world.network.now_us) {
		return;
	} else if (dice < 6) {
		if (!world.is.calm)
			do_harm(machine);
	} else if (dice < 20) {
		toggle_subscription(host_of(node), pick(WITNESS_SLOTS));
	} else if (machine % 3 == 0) {
		publish(machine, NULL);
	}
}

/* With the publishers gone, nothing may circle once the readers have given up on them. */
static void check_silence(void)
{
	u64 sent, end_us = world.network.now_us + SETTLE_US;

	for (size_t machine = 0; machine < MACHINES; machine += 3) {
		if (machine != JOB_MACHINE)
			sim_kill(world.machines[machine]);
	}
	do {
		assert_true(world.network.now_us < end_us);
		sent = world.carrier.packets_sent;
		carrier_run(&world.carrier, 5 * SEC);
	} while (world.carrier.packets_sent != sent);
}

static void draw_network(enum topology topology)
{
	struct rng rng = { ~world.seed };
	bool relays[MACHINES];

	for (size_t machine = 0; machine < MACHINES; machine++)
		relays[machine] = machine < MACHINES - LEAVES && machine != JOB_MACHINE;
	reachability_draw(&world.reach, topology, relays, MACHINES, &rng);
}

static void begin(u64 seed, enum topology topology, bool in_sites)
{
	struct network *network = &world.network;

	memset(&world, 0, sizeof(world));
	world.seed = seed;
	world.rng.state = mix64(seed);
	world.is = (struct conditions){ !pick(3), !pick(3), !pick(3), in_sites };
	draw_network(topology);
	network_init(network, seed);
	network->config.table_size = 4;
	network->blocks = is_blocked;
	network->loss = (double)pick(3) * 0.05;
	network->duplication = (double)pick(2) * 0.05;
	network->jitter_us = pick(3) * 10 * MSEC;
	carrier_init(&world.carrier, network);
	world.carrier.history_bytes = world.is.forgetful ? 128 * KIB : 64 * MIB;
	world.carrier.limits = world.is.tight ? &tight_limits : pick(2) ? &cold_limits : NULL;
	world.carrier.without_aes = seed % 4 ? 0 : mix64(~seed) & mix64(seed + 1);
	world.carrier.with_jumbo = seed % 3   ? 0
				   : seed % 2 ? UINT64_MAX
					      : mix64(seed + 2) | mix64(seed + 3);
	witness_begin(&world.carrier, world.is.tight);
	for (size_t machine = 0; machine < MACHINES; machine++) {
		if (machine == JOB_MACHINE)
			continue;
		start(machine);
		if (topology == TOPOLOGY_FULL)
			toggle_subscription(host_of(world.machines[machine]), 0);
	}
	if (topology == TOPOLOGY_FULL)
		return;

	/*
	 * Nodes that start together form several rings, each live by itself until tunnels join
	 * them.
	 */
	carrier_run(&world.carrier, MERGE_US);
	for (size_t machine = 0; machine < MACHINES; machine++) {
		if (machine != JOB_MACHINE)
			toggle_subscription(host_of(world.machines[machine]), 0);
	}
}

static enum witness_gaps allowed_gaps(void)
{
	if (world.is.tight || world.is.forgetful)
		return GAPS_TRUE;
	return world.is.calm && !world.network.loss ? GAPS_NONE : GAPS_FOR_FAULTS;
}

static void run_seed(u64 seed, enum topology topology, bool in_sites)
{
	begin(seed, topology, in_sites);
	for (int i = 0; i < STEPS; i++) {
		step();
		carrier_run(&world.carrier, pick(2 * STEP_US));
	}
	heal();
	carrier_run(&world.carrier, SETTLE_US);
	for (size_t machine = 0; machine < MACHINES; machine++) {
		struct sim_host *host =
			machine == JOB_MACHINE ? NULL : host_of(world.machines[machine]);

		if (!host)
			continue;
		assert_non_null(host->node->overlay);
		witness_check(host, allowed_gaps());
		repaired += delivery_stats(host->delivery).repaired;
		forgotten += delivery_stats(host->delivery).forgotten;
	}
	check_silence();
	assert_int_equal(world.network.malformed, 0);
	witness_end(&totals);
	carrier_free(&world.carrier);
	network_free(&world.network);
}

/* In half of the worlds all hosts reach each other. */
static enum topology topology_of(u64 seed)
{
	return seed % 2 ? 1 + seed / 2 % (TOPOLOGIES - 1) : TOPOLOGY_FULL;
}

static u64 current_seed;

/* Each met a rare fault once: in a partition, a leaf's move, or a stream that was forgotten. */
static const u64 past_failures[] = { 1535, 1622, 1759, 1895, 2110, 2630, 3747, 4009,
				     4188, 4480, 5287, 5582, 7051, 7949, 10346 };

/* Seeds that failed once on the partly reachable networks that they draw. */
static const u64 past_failures_far[] = { 7489, 8273 };

static void run_drawn(u64 seed)
{
	run_seed(seed, topology_of(seed), mix64(seed) % 3 == 0);
}

TEST(the_promise_holds_under_the_faults_that_once_broke_it)
{
	if (current_seed)
		fail_msg("seed %ju has left its world behind", (uintmax_t)current_seed);
	for (size_t i = 0; i < ARRAY_SIZE(past_failures); i++)
		run_seed(current_seed = past_failures[i], TOPOLOGY_FULL, false);
	for (size_t i = 0; i < ARRAY_SIZE(past_failures_far); i++)
		run_drawn(current_seed = past_failures_far[i]);
	current_seed = 0;
}

TEST(every_event_comes_once_and_in_order_or_is_reported_lost)
{
	struct seeds seeds = seeds_chosen(100);

	for (current_seed = seeds.first; current_seed <= seeds.last; current_seed++)
		run_drawn(current_seed);
	current_seed = 0;
	print_message(
		"seeds %ju to %ju: %ju events received, %ju reported lost, %ju gaps with no count, %ju repairs, %ju evictions, %ju jobs confirmed\n",
		(uintmax_t)seeds.first, (uintmax_t)seeds.last, (uintmax_t)totals.received,
		(uintmax_t)totals.lost, (uintmax_t)totals.uncounted, (uintmax_t)repaired,
		(uintmax_t)forgotten, (uintmax_t)jobs_confirmed);
	assert_int_not_equal(totals.received, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_event_comes_once_and_in_order_or_is_reported_lost),
		cmocka_unit_test(the_promise_holds_under_the_faults_that_once_broke_it),
	};
	int failed = sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);

	seeds_tell_failed(current_seed);
	return failed;
}
