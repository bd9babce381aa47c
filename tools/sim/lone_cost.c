// SPDX-License-Identifier: BSD-2-Clause
#include "sim/lone_cost.h"

#include "sim/flood.h"
#include "sim/progress.h"
#include "sim/tally.h"

#define MAX_EVENTS 50

/* Events that met on a link would share acknowledgements, so together they use few of the links. */
#define NODES_PER_COPY 2

/* An event goes on costing after it is acknowledged, as each change of its tree brings a survey. */
#define COUNTED_US (60 * SEC)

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

struct lone_cost lone_cost_measure(struct cluster *cluster)
{
	struct carrier *carrier = &cluster->carrier;
	u64 copies = 0, before = carrier->packets_sent;
	struct lone_event events[MAX_EVENTS];
	u32 topic, publisher;
	size_t n = 0;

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
	if (!copies)
		return (struct lone_cost){ .datagrams_per_copy = 1 };
	for (u64 us = 0; us < COUNTED_US; us += SEC) {
		progress("counting datagrams: %d%%", (int)(100 * us / COUNTED_US));
		carrier_run(carrier, SEC);
	}
	return (struct lone_cost){ (double)(carrier->packets_sent - before) / (double)copies, n };
}
