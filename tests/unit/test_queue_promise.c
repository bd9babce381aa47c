// SPDX-License-Identifier: BSD-2-Clause
/*
 * The promise of queue groups and requests under seeded faults. SEEDS and FIRST_SEED in the
 * environment choose the runs.
 */
#include "unit.h"

#include <sodium.h>
#include <stdio.h>

#include "reachability.h"
#include "seeds.h"
#include "workshop.h"

#define PLACES 8
#define MAX_RUNS 32
#define STEPS 200
#define SETTLE_US (90 * SEC)

/* Each group has a member here that stays to the end, so every job is owed. */
#define ANCHOR_PLACE 1
#define LEAF_PLACE (PLACES - 1)

static const char *const patterns[WORKSHOP_GROUPS] = { "j/#", "j/a" };

static struct world {
	u64 seed;
	bool calm;	/* members come and go, and datagrams are lost, doubled and reordered */
	bool parted;	/* hosts are also cut off and paused, and not only killed */
	bool forgetful; /* history is small */
	enum topology topology;
	struct rng rng;
	struct reachability reach;
	struct sim_host *places[PLACES];
	u8 place_of[MAX_RUNS];
	u8 matches[WORKSHOP_JOBS]; /* how many of the patterns */
} world;

static u64 current_seed, handed, doubled, lost, replies, refused;

static u64 pick(u64 bound)
{
	return rng_below(&world.rng, bound);
}

static bool is_blocked(const struct sim_node *from, const struct sim_node *to)
{
	return !world.reach.open[world.place_of[from->index]][world.place_of[to->index]];
}

static void start(size_t place)
{
	struct sim_start how = { .id = mix64(world.seed * PLACES + place),
				 .leaf = place == LEAF_PLACE,
				 .nat = world.reach.nat[place],
				 .site = world.seed % 3 || place % 2 ? NULL : "a" };
	size_t n = 0;

	for (size_t seed = 0; seed < PLACES; seed++) {
		if (world.reach.joins[place][seed] && world.places[seed])
			how.seeds[n++] = world.places[seed]->node;
	}
	how.address_of = world.places[place] ? world.places[place]->node : NULL;
	world.place_of[workshop.network.n_nodes] = (u8)place;
	world.places[place] = workshop_start(&how);
}

static void heal(void)
{
	for (u32 i = 0; i < workshop.network.n_nodes; i++)
		workshop.network.nodes[i]->side = 0;
}

static void do_harm(size_t place)
{
	struct sim_node *node = world.places[place]->node;
	u64 dice = world.parted ? pick(5) : 0;

	if (!dice && place != ANCHOR_PLACE && workshop.network.n_nodes < MAX_RUNS) {
		(pick(2) ? sim_kill : sim_crash)(node);
		start(place);
	} else if (dice == 1) {
		for (u32 i = 0; i < workshop.network.n_nodes; i++)
			workshop.network.nodes[i]->side = (u32)pick(2);
	} else if (dice == 2) {
		sim_pause(node, pick(5 * SEC));
	} else {
		heal();
	}
}

static void toggle_member(struct sim_host *host)
{
	static const unsigned int paces[] = { 0, 1, 1, 50 };
	unsigned int group = (unsigned int)pick(WORKSHOP_GROUPS);

	for (size_t i = WORKSHOP_GROUPS; i < workshop.n_members; i++) {
		struct workshop_member *member = &workshop.members[i];

		if (member->host == host && member->handle && pick(2)) {
			workshop_leave(member);
			return;
		}
	}
	workshop_join(host, patterns[group], group, paces[pick(ARRAY_SIZE(paces))]);
}

static void publish(struct sim_host *host)
{
	static const char *const topics[] = { "nobody", "j/b", "j/a" };
	size_t size = pick(20) ? 100 : 20000, matches = pick(ARRAY_SIZE(topics));
	bool is_request = !pick(3);

	for (u64 n = 1 + pick(size > 100 ? 2 : 30); n; n--) {
		world.matches[workshop.n_jobs] = (u8)matches;
		workshop_publish(host, topics[matches], pick(size), is_request, NULL);
	}
}

static void step(void)
{
	size_t place = pick(PLACES);
	struct sim_host *host = world.places[place];
	u64 dice = pick(100);

	if (host->node->paused_until_us > workshop.network.now_us)
		return;
	if (dice < 5 && !world.calm)
		do_harm(place);
	else if (dice < 25)
		toggle_member(host);
	else if (place % 3 == 1)
		publish(host);
}

static void begin(u64 seed)
{
	bool relays[PLACES];

	memset(&world, 0, sizeof(world));
	world.seed = seed;
	world.rng.state = mix64(seed);
	world.calm = !pick(3);
	world.parted = !world.calm && pick(2);
	world.forgetful = !pick(4);
	for (size_t place = 0; place < PLACES; place++)
		relays[place] = place != LEAF_PLACE;
	world.topology = pick(2) ? TOPOLOGY_FULL : pick(TOPOLOGIES);
	reachability_draw(&world.reach, world.topology, relays, PLACES, &world.rng);
	workshop_begin(seed);
	workshop.network.blocks = is_blocked;
	workshop.network.loss = (double)pick(2) * 0.03;
	workshop.network.duplication = (double)pick(2) * 0.05;
	workshop.network.jitter_us = pick(2) * 10 * MSEC;
	workshop.carrier.history_bytes = world.forgetful ? 256 * KIB : 64 * MIB;
	for (size_t place = 0; place < PLACES; place++)
		start(place);
	workshop_run(10 * SEC);
	for (unsigned int group = 0; group < WORKSHOP_GROUPS; group++)
		workshop_join(world.places[ANCHOR_PLACE], patterns[group], group, 5);
	while (!workshop.members[0].live || !workshop.members[1].live) {
		assert_true(workshop.network.now_us < SETTLE_US);
		workshop_run(1);
	}
}

static bool was_told_of_loss(unsigned int group)
{
	for (size_t i = 0; i < workshop.n_members; i++) {
		if (workshop.members[i].group == group && workshop.members[i].lost)
			return true;
	}
	return false;
}

/* A death cuts off the leaf below it, and may cut a network that is only partly reachable. */
static bool may_have_been_cut_off(const struct sim_host *host)
{
	return world.parted || world.topology != TOPOLOGY_FULL || !host->node->overlay ||
	       host->node->leaf;
}

static void check_job(const struct workshop_job *job, unsigned int group, bool matches)
{
	unsigned int times = job->handed[group];

	handed += times > 0;
	doubled += times > 1;
	if (!matches || world.calm) {
		assert_int_equal(times, matches);
	} else if (!times && job->publisher->node->overlay) {
		assert_true(was_told_of_loss(group) || job->no_responders);
		lost++;
	} else if (times > 1) {
		assert_true(may_have_been_cut_off(job->first_host[group]) ||
			    may_have_been_cut_off(job->publisher));
	}
}

static void check(void)
{
	for (u32 i = 0; i < workshop.n_jobs; i++) {
		const struct workshop_job *job = &workshop.jobs[i];
		unsigned int times = job->handed[0] + job->handed[1];

		for (unsigned int group = 0; group < WORKSHOP_GROUPS; group++)
			check_job(job, group, world.matches[i] > group);
		assert_in_range(job->replies, world.calm && job->is_request ? times : 0, times);
		assert_in_range(job->no_responders, 0, job->is_request);
		if (world.calm && job->is_request)
			assert_int_equal(job->no_responders, !world.matches[i]);
		replies += job->replies;
		refused += job->no_responders;
	}
	for (unsigned int group = 0; group < WORKSHOP_GROUPS; group++)
		assert_true(!was_told_of_loss(group) || !world.calm);
}

static void run_seed(u64 seed)
{
	u64 sent;

	begin(seed);
	for (int i = 0; i < STEPS; i++) {
		step();
		workshop_run(pick(200 * MSEC));
	}
	heal();
	for (size_t i = 0; i < workshop.n_members; i++)
		workshop.members[i].pace = 50;
	workshop_run(SETTLE_US);
	check();

	/* At rest a group costs nothing. */
	do {
		assert_true(workshop.network.now_us < 4 * SETTLE_US);
		sent = workshop.carrier.totals.published;
		workshop_run(5 * SEC);
	} while (workshop.carrier.totals.published != sent);
	workshop_end();
}

TEST(each_job_is_handed_once_but_for_what_a_fault_allows)
{
	struct seeds seeds = seeds_chosen(40);

	for (current_seed = seeds.first; current_seed <= seeds.last; current_seed++)
		run_seed(current_seed);
	current_seed = 0;
	print_message(
		"seeds %ju to %ju: %ju jobs handed, %ju twice, %ju reported lost, %ju replies, "
		"%ju without responders\n",
		(uintmax_t)seeds.first, (uintmax_t)seeds.last, (uintmax_t)handed,
		(uintmax_t)doubled, (uintmax_t)lost, (uintmax_t)replies, (uintmax_t)refused);
	assert_int_not_equal(handed, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_job_is_handed_once_but_for_what_a_fault_allows),
	};
	int failed = sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);

	seeds_tell_failed(current_seed);
	return failed;
}
