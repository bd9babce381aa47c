// SPDX-License-Identifier: BSD-2-Clause
#include "sim/tally.h"

#include <stdlib.h>

#include "sim/flood.h"

/* As in section IV-E of the Vitis paper. */
#define OLD_US (10 * SEC)

#define PICK_TRIES 50

bool tally_pick(struct cluster *cluster, u32 *topic, u32 *publisher)
{
	const struct workload *workload = cluster->workload;
	const struct lists *subscribers = &workload->subscribers_of;

	for (int i = 0; i < PICK_TRIES && workload_draw(workload, &cluster->rng, topic); i++) {
		u64 choice = rng_below(&cluster->rng, lists_count(subscribers, *topic));

		*publisher = workload->is_graph ? *topic : lists_of(subscribers, *topic)[choice];
		if (cluster->members[*publisher].node)
			return true;
	}
	return false;
}

static bool is_old(const struct cluster *cluster, const struct member *member)
{
	return cluster_now_us(cluster) >= member->started_us + OLD_US;
}

static void count_hits(struct tally *tally, const struct cluster *cluster, u32 topic, u32 publisher)
{
	const struct lists *subscribers = &cluster->workload->subscribers_of;
	bool old_publisher = is_old(cluster, &cluster->members[publisher]);

	for (u32 i = 0; i < lists_count(subscribers, topic); i++) {
		u32 index = lists_of(subscribers, topic)[i];
		const struct member *member = &cluster->members[index];

		if (!member->node || index == publisher)
			continue;
		tally->all.due++;
		tally->all.reached += flood_reached(member->node);
		if (old_publisher && is_old(cluster, member)) {
			tally->old.due++;
			tally->old.reached += flood_reached(member->node);
		}
	}
}

static void count_receptions(struct tally *tally, const struct sim_node *publisher, u64 id)
{
	u32 n_nodes = publisher->network->n_nodes;

	if (tally->n_nodes < n_nodes) {
		tally->by_node = xreallocarray(tally->by_node, n_nodes, sizeof(*tally->by_node));
		memset(tally->by_node + tally->n_nodes, 0,
		       (n_nodes - tally->n_nodes) * sizeof(*tally->by_node));
		tally->n_nodes = n_nodes;
	}
	for (const struct sim_node *node = publisher->flood_next; node; node = node->flood_next) {
		const struct route *route = routes_match(&node->routes, id, 0);
		struct reception *reception = &tally->by_node[node->index];

		++*(route && route->local ? &reception->wanted : &reception->relayed);
	}
}

static void count_crossings(struct tally *tally, u32 crossings, u32 other_sites)
{
	if (other_sites) {
		tally->crossings += crossings;
		tally->other_sites += other_sites;
	} else {
		tally->home_crossings += crossings;
		tally->home_events++;
	}
}

void tally_events(struct tally *tally, struct cluster *cluster, u64 n)
{
	u32 topic, publisher;

	for (; n && tally_pick(cluster, &topic, &publisher); n--) {
		struct sim_node *node = cluster->members[publisher].node;
		u64 id = cluster->workload->topic_ids[topic];
		struct flood flood = flood_tree(node, id);

		tally->events++;
		tally->subscribers += flood.subscribers;
		tally->relays += flood.relays;
		tally->copies += flood.copies;
		tally->hops += flood.hops;
		tally->latency_us += flood.latency_us;
		tally->direct_us += flood.direct_us;
		if (cluster->network.wan.n_locations)
			count_crossings(tally, flood.crossings,
					cluster_other_sites(cluster, topic, publisher));
		count_hits(tally, cluster, topic, publisher);
		count_receptions(tally, node, id);
	}
}

void tally_free(struct tally *tally)
{
	free(tally->by_node);
}

json_t *hit_ratio(struct hits hits)
{
	return hits.due ? json_real((double)hits.reached / (double)hits.due) : json_null();
}
