// SPDX-License-Identifier: BSD-2-Clause
#include "sim/steady.h"

#include "sim/flood.h"
#include "sim/progress.h"

/* A stream has earned a tree of its own within the 2 s of warming up. Then 10 s are measured. */
#define STEP_US (20 * MSEC)
#define WARM_UP_STEPS 100
#define STEPS 500

#define MAX_STREAMS 10
#define MAX_STREAM_NODES 2000

struct streams {
	struct {
		struct sim_host *host;
		struct topic_name topic;
	} list[MAX_STREAMS];
	size_t count;
	u64 other_sites; /* that want them, summed over the streams */
};

static double choose_streams(struct streams *streams, struct cluster *cluster)
{
	u64 hops = 0, subscribers = 0, nodes = 0;
	u32 topic, publisher;

	while (streams->count < MAX_STREAMS && nodes < MAX_STREAM_NODES &&
	       tally_pick(cluster, &topic, &publisher)) {
		struct sim_node *node = cluster->members[publisher].node;
		struct flood flood = flood_event(node, cluster->workload->topic_ids[topic]);

		hops += flood.hops;
		subscribers += flood.subscribers;
		nodes += flood.subscribers + flood.relays;
		streams->other_sites += cluster_other_sites(cluster, topic, publisher);
		streams->list[streams->count].host = carrier_host(&cluster->carrier, node);
		streams->list[streams->count++].topic =
			workload_topic_name(cluster->workload, topic);
	}
	return subscribers ? (double)hops / (double)subscribers : 0;
}

static void publish_each(const struct streams *streams)
{
	for (size_t i = 0; i < streams->count; i++) {
		struct sim_host *host = streams->list[i].host;

		delivery_publish(host->delivery, streams->list[i].topic.s, &(struct record){ 0 }, 1,
				 false, NULL, sim_host_enter(host));
	}
}

void steady_measure(struct steady *steady, struct tally *tally, struct cluster *cluster,
		    const struct options *options)
{
	struct carrier *carrier = &cluster->carrier;
	struct streams streams = { 0 };
	u64 sent_bytes;

	steady->lone.datagrams_per_copy = 1;
	if (options->overlay->acknowledges)
		steady->lone = lone_cost_measure(cluster);
	if (options->overlay->prunes)
		steady->flood_hops = choose_streams(&streams, cluster);
	for (int step = 0; streams.count && step < WARM_UP_STEPS; step++) {
		publish_each(&streams);
		carrier_run(carrier, STEP_US);
	}
	carrier->totals = (struct carrier_totals){ 0 };
	sent_bytes = cluster_sent_bytes(cluster);
	for (u64 step = 0; step < STEPS; step++) {
		publish_each(&streams);
		tally_events(tally, cluster,
			     options->events * (step + 1) / STEPS - options->events * step / STEPS);
		carrier_run(carrier, STEP_US);
		progress("measuring: %d%%", (int)(100 * step / STEPS));
	}
	steady->control_bytes_per_node_s = (double)(cluster_sent_bytes(cluster) - sent_bytes) /
					   MAX(cluster->n_online, 1) / (STEPS * STEP_US) * SEC;
	steady->first_copies = carrier->totals.first_copies;
	steady->all_copies = carrier->totals.all_copies;
	steady->crossings = carrier->totals.crossings;
	steady->other_sites =
		streams.other_sites * carrier->totals.published / MAX(streams.count, 1);
	steady->mean_hops =
		(double)carrier->totals.local_hops / (double)MAX(carrier->totals.local_copies, 1);
}
