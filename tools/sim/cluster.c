// SPDX-License-Identifier: BSD-2-Clause
#include "sim/cluster.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "sim/progress.h"
#include "sim/queue.h"
#include "sim/sites.h"
#include "sim/social/draws.h"

/* Control messages wait for a tick. */
#define TICK_US (50 * MSEC)

#define JOIN_NODES 3
#define GROWTH_STEP_US (500 * MSEC)
#define JOIN_MAX_ROUNDS 40

/* Converged: for so many rounds, at most one node in so many has made a link or moved in each. */
#define CALM_ROUNDS 4
#define CALM_NODES 100

/* And nodes sent no more in the last: with many topics, paths move for long after links. */
#define CALM_BYTES (16 * KIB)

#define MAX_ROUNDS 300
#define RESTLESS_ROUNDS 60
#define FRIENDS_FIRST_ROUNDS 12

/* Events a second in the whole cluster, for the rates that nodes would read off their counters. */
#define TOTAL_RATE 1000

void cluster_init(struct cluster *cluster, const struct workload *workload,
		  const struct options *options)
{
	struct overlay_config *config = &cluster->network.config;

	*cluster = (struct cluster){ .workload = workload, .rng = { ~options->seed } };
	cluster->members = xcalloc(workload->n_nodes, sizeof(*cluster->members));
	cluster->online = xcalloc(workload->n_nodes, sizeof(*cluster->online));
	cluster->max_rounds = options->overlay->restless ? RESTLESS_ROUNDS : MAX_ROUNDS;
	cluster->median_mbit = options->bandwidth_mbit;
	network_init(&cluster->network, options->seed);
	carrier_init(&cluster->carrier, &cluster->network);

	/* The cluster declares its interests itself. */
	cluster->carrier.fixed_routes = true;
	cluster->network.latency_us = CLUSTER_LATENCY_US;
	cluster->network.tick_us = TICK_US;
	cluster->network.loss = cluster->network.flood_loss = options->loss_percent / 100;
	if (options->sites)
		sites_connect(&cluster->network, options);
	cluster->locations = sites_place(workload->n_nodes, options);
	cluster->names_sites = options->sites && !options->unnamed_sites;
	config->table_size = (unsigned int)options->table_size;
	config->rules = options->overlay->rules;
	config->rules.social_links = (unsigned int)options->links;
	config->rules.round_trips_ignored |= options->ignore_round_trips;
	if (options->overlay->no_friends)
		config->rules.small_world_links = config->table_size - 2;
	if (options->sw_links)
		config->rules.small_world_links = (unsigned int)options->sw_links;
	cluster->holds_relays = options->friends_first && !config->rules.no_relays;
	config->rules.no_relays |= cluster->holds_relays;
}

void cluster_free(struct cluster *cluster)
{
	carrier_free(&cluster->carrier);
	network_free(&cluster->network);
	tman_free(&cluster->tman);
	free(cluster->members);
	free(cluster->online);
	free(cluster->locations);
}

static void start_member(struct cluster *cluster, u32 index, struct sim_start start)
{
	char site[VINE_MAX_SITE + 1];

	start.location = cluster->locations[index];
	snprintf(site, sizeof(site), "s%u", start.location);
	start.site = cluster->names_sites ? site : NULL;
	start.id = cluster->workload->node_ids[index];
	start.bandwidth_mbit = draw_bandwidth_mbit(index, cluster->median_mbit);
	cluster->members[index] = (struct member){ network_start(&cluster->network, &start),
						   cluster->n_online, cluster_now_us(cluster) };
	cluster->online[cluster->n_online++] = index;
}

void cluster_start(struct cluster *cluster, u32 index, u32 n_known)
{
	struct sim_start start = { 0 };

	for (u32 i = 0; i < JOIN_NODES && i < n_known; i++)
		start.seeds[i] =
			cluster->members[cluster->online[rng_below(&cluster->rng, n_known)]].node;
	start_member(cluster, index, start);
}

void cluster_start_through(struct cluster *cluster, u32 index, struct sim_node *seed)
{
	start_member(cluster, index, (struct sim_start){ .seeds = { seed } });
}

void cluster_subscribe(struct cluster *cluster, u32 index)
{
	const struct workload *workload = cluster->workload;
	const u32 *topics = lists_of(&workload->topics_of, index);
	struct sim_node *node = cluster->members[index].node;
	void (*set_interest)(struct sim_node *, u64, enum overlay_interest) =
		workload->has_feeds ? sim_set_feed_interest : sim_set_interest;

	tman_add(&cluster->tman, node->index, index);
	for (u32 i = 0; i < lists_count(&workload->topics_of, index); i++) {
		u64 id = workload->topic_ids[topics[i]];

		set_interest(node, id, INTEREST_SUBSCRIBE);
		if (workload->skewed)
			overlay_set_rate(node->overlay, id,
					 TOTAL_RATE * workload_share(workload, topics[i]));
	}
	if (workload->is_graph && lists_count(&workload->subscribers_of, index))
		set_interest(node, workload->topic_ids[index], INTEREST_PUBLISH);
}

void cluster_kill(struct cluster *cluster, u32 index)
{
	struct member *member = &cluster->members[index];
	u32 last = cluster->online[--cluster->n_online];

	cluster->online[member->place] = last;
	cluster->members[last].place = member->place;
	sim_kill(member->node);
	member->node = NULL;
}

static bool has_joined(const struct cluster *cluster)
{
	for (u32 i = 0; i < cluster->n_online; i++) {
		if (!overlay_is_joined(cluster->members[cluster->online[i]].node->overlay))
			return false;
	}
	return true;
}

void cluster_grow(struct cluster *cluster, const u32 *members, u32 n)
{
	u64 round_us = cluster->network.config.round_us;

	for (u32 started = 0; started < n;) {
		u32 known = started, end = MIN(n, started + 1 + started / 2);

		while (started < end)
			cluster_start(cluster, members[started++], known);
		carrier_run(&cluster->carrier, GROWTH_STEP_US);
		progress("joining: %u of %u nodes", started, n);
	}
	for (int round = 0; round < JOIN_MAX_ROUNDS && !has_joined(cluster); round++)
		carrier_run(&cluster->carrier, round_us);

	/* Over one round, which keeps the messages in flight few. */
	for (u32 i = 0; i < n; i++) {
		cluster_subscribe(cluster, members[i]);
		carrier_run(&cluster->carrier, round_us / n);
		progress("subscribing: %u of %u nodes", i + 1, n);
	}
}

static u64 links_made(const struct cluster *cluster)
{
	u64 made = 0;

	for (u32 i = 0; i < cluster->n_online; i++)
		made += overlay_stats(cluster->members[cluster->online[i]].node->overlay)
				->links_made;
	return made;
}

static u32 still_moving(const struct cluster *cluster)
{
	u32 moving = 0;

	for (u32 i = 0; cluster->workload->has_feeds && i < cluster->n_online; i++)
		moving += overlay_social(cluster->members[cluster->online[i]].node->overlay).moving;
	return moving;
}

/* Lookups that all start before any node has a friend take long paths, and are soon torn down. */
static u64 find_friends_first(struct cluster *cluster)
{
	struct network *network = &cluster->network;

	if (!cluster->holds_relays)
		return 0;
	progress("finding friends");
	carrier_run(&cluster->carrier, FRIENDS_FIRST_ROUNDS * network->config.round_us);
	cluster->holds_relays = network->config.rules.no_relays = false;
	for (u32 i = 0; i < cluster->n_online; i++)
		overlay_start_relays(cluster->members[cluster->online[i]].node->overlay,
				     network->now_us);
	return FRIENDS_FIRST_ROUNDS;
}

u64 cluster_converge(struct cluster *cluster, u64 rounds)
{
	u64 first = find_friends_first(cluster) + 1;
	u64 made = links_made(cluster), calm = 0, converged = 0;

	for (u64 round = first;
	     rounds ? round <= first - 1 + rounds : !converged && round <= cluster->max_rounds;
	     round++) {
		u64 before = made, sent_bytes = cluster_sent_bytes(cluster), changes;

		carrier_run(&cluster->carrier, cluster->network.config.round_us);
		made = links_made(cluster);

		/* Both ends count a link. */
		changes = (made - before) / 2 + still_moving(cluster);
		calm = changes * CALM_NODES <= cluster->n_online ? calm + 1 : 0;
		sent_bytes = cluster_sent_bytes(cluster) - sent_bytes;
		if (calm >= CALM_ROUNDS && sent_bytes <= CALM_BYTES * cluster->n_online &&
		    !converged)
			converged = round;
		progress("round %" PRIu64 ": %" PRIu64 " new links", round, (made - before) / 2);
	}
	return converged;
}

void *cluster_run_to_next(struct cluster *cluster, struct timers *agenda, u64 until_us)
{
	u64 at_us = MIN(timers_next_us(agenda), until_us);

	carrier_run(&cluster->carrier, at_us - cluster->network.now_us);
	return queue_pop(agenda, at_us, &at_us);
}

u32 cluster_other_sites(const struct cluster *cluster, u32 topic, u32 publisher)
{
	const struct lists *subscribers = &cluster->workload->subscribers_of;
	bool counted[SIM_MAX_SITES] = { false };
	u32 n = 0;

	counted[cluster->locations[publisher]] = true;
	for (u32 i = 0; i < lists_count(subscribers, topic); i++) {
		u32 index = lists_of(subscribers, topic)[i];

		if (cluster->members[index].node && !counted[cluster->locations[index]]) {
			counted[cluster->locations[index]] = true;
			n++;
		}
	}
	return n;
}

u64 cluster_sent_bytes(const struct cluster *cluster)
{
	u64 bytes = 0;

	for (u32 i = 0; i < cluster->network.n_nodes; i++)
		bytes += cluster->network.nodes[i]->sent_bytes;
	return bytes;
}
