// SPDX-License-Identifier: BSD-2-Clause
#include "sim/lone_cost.h"

#include "sim/flood.h"
#include "sim/progress.h"
#include "sim/tally.h"

#define MAX_EVENTS 50

/* Events that met on a link would share acknowledgements, so together they use few of the links. */
#define NODES_PER_COPY 2

#define STEP_US (100 * MSEC)
#define PATIENCE_US (30 * SEC)

struct lone_event {
	struct sim_host *publisher;
	struct topic_name topic;
};

static void subscribe_all(struct cluster *cluster, u32 topic, const char *name)
{
	const struct lists *subscribers = &cluster->workload->subscribers_of;

	for (u32 i = 0; i < lists_count(subscribers, topic); i++) {
		struct sim_node *node = cluster->members[lists_of(subscribers, topic)[i]].node;

		sim_host_subscribe(carrier_host(&cluster->carrier, node), name);
	}
}

static bool is_acknowledged(const struct lone_event *events, size_t n)
{
	while (n && !delivery_stats(events[n - 1].publisher->delivery).pending_bytes)
		n--;
	return !n;
}

double lone_cost_measure(struct cluster *cluster)
{
	struct carrier *carrier = &cluster->carrier;
	u64 copies = 0, before = carrier->packets_sent;
	struct lone_event events[MAX_EVENTS];
	u32 topic, publisher;
	size_t n = 0;

	progress("counting acknowledgements");
	for (; n < MAX_EVENTS && copies * NODES_PER_COPY < cluster->n_online &&
	       tally_pick(cluster, &topic, &publisher);
	     n++) {
		struct sim_node *node = cluster->members[publisher].node;

		events[n] = (struct lone_event){ carrier_host(carrier, node),
						 workload_topic_name(cluster->workload, topic) };
		subscribe_all(cluster, topic, events[n].topic.s);
		copies += flood_tree(node, cluster->workload->topic_ids[topic]).copies;
	}
	for (size_t i = 0; i < n; i++)
		delivery_publish(events[i].publisher->delivery, events[i].topic.s,
				 &(struct record){ 0 }, 1, false, NULL,
				 sim_host_enter(events[i].publisher));
	for (u64 us = 0; us < PATIENCE_US && !is_acknowledged(events, n); us += STEP_US)
		carrier_run(carrier, STEP_US);
	return copies ? (double)(carrier->packets_sent - before) / (double)copies : 1;
}
