// SPDX-License-Identifier: BSD-2-Clause
#include "sim/audit.h"

#include <stdio.h>
#include <stdlib.h>

#include "sim/ratio.h"

/* No further topic is drawn once there are so many subscriptions. */
#define MAX_FOLLOWS 2000

#define MAX_REPAIR_US (30 * SEC)
#define POLL_US (100 * MSEC)

struct follow {
	const struct sim_node *node; /* the run of the subscriber that is live */
	u64 epoch, last;	     /* the publisher and the number of its latest event */
};

struct audited_event {
	STAILQ_ENTRY(audited_event) link;
	const struct audit_topic *topic;
	const struct sim_node *publisher;
	u64 number, at_us;
	struct awaited {
		const struct sim_node *node; /* NULL if it was away, or has the event */
		bool live;
	} awaited[]; /* in the order of the topic's subscribers */
};

static u32 n_subscribers(const struct audit *audit, const struct audit_topic *topic)
{
	return lists_count(&audit->cluster->workload->subscribers_of, topic->topic);
}

static u32 subscriber(const struct audit *audit, const struct audit_topic *topic, u32 i)
{
	return lists_of(&audit->cluster->workload->subscribers_of, topic->topic)[i];
}

static void receive(struct audit *audit, const struct sim_node *node, u64 epoch, u64 number)
{
	struct audited_event *event = map_get(&audit->by_number, number);
	struct follow *follow = event ? map_get(&event->topic->by_node, node->index) : NULL;
	struct awaited *awaited;

	if (!follow || (follow->epoch == epoch && number <= follow->last))
		return;
	follow->epoch = epoch;
	follow->last = number;
	awaited = &event->awaited[follow - event->topic->follows];
	if (awaited->node != node)
		return;
	awaited->node = NULL;
	audit->counts.delivered++;
}

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	(void)cookie;
	for (size_t i = 0; i < events->n; i++) {
		const struct record *record = &events->records[i];

		/* The events of the measurements at rest have no payload, and so the number 0. */
		receive(host->carrier->owner, host->node, events->source.epoch,
			get_u64(&DECODER(record->payload, record->payload_len)));
	}
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	(void)cookie, (void)source, (void)lost;
	((struct audit *)host->carrier->owner)->counts.gaps++;
}

static bool has_topic(const struct audit *audit, u32 topic)
{
	for (u32 i = 0; i < audit->n_topics; i++) {
		if (audit->topics[i].topic == topic)
			return true;
	}
	return false;
}

void audit_init(struct audit *audit, struct cluster *cluster)
{
	const struct workload *w = cluster->workload;
	u32 follows = 0, topic;

	*audit = (struct audit){ .cluster = cluster, .sent_before = cluster->carrier.packets_sent };
	STAILQ_INIT(&audit->open);
	cluster->carrier.owner = audit;
	cluster->carrier.on_events = on_events;
	cluster->carrier.on_gap = on_gap;
	for (u32 draw = 0; draw < AUDIT_MAX_TOPICS && follows < MAX_FOLLOWS &&
			   workload_draw(w, &cluster->rng, &topic);
	     draw++) {
		u32 count = lists_count(&w->subscribers_of, topic);

		if (has_topic(audit, topic))
			continue;
		audit->topics[audit->n_topics++] = (struct audit_topic){
			.topic = topic,
			.name = workload_topic_name(w, topic),
			.publisher = w->is_graph ? topic : *lists_of(&w->subscribers_of, topic),
			.follows = xcalloc(count, sizeof(struct follow))
		};
		follows += count;
	}
	audit_poll(audit);
}

void audit_free(struct audit *audit)
{
	audit->cluster->carrier.on_events = NULL;
	audit->cluster->carrier.on_gap = NULL;
	for (u32 i = 0; i < audit->n_topics; i++) {
		free(audit->topics[i].follows);
		map_clear(&audit->topics[i].by_node);
	}
	map_free_values(&audit->by_number);
}

static void poll_topic(struct audit *audit, struct audit_topic *topic)
{
	struct cluster *cluster = audit->cluster;

	for (u32 i = 0; i < n_subscribers(audit, topic); i++) {
		struct sim_node *node = cluster->members[subscriber(audit, topic, i)].node;

		if (!node || node == topic->follows[i].node)
			continue;
		if (!overlay_is_live(node->overlay, cluster->workload->topic_ids[topic->topic])) {
			audit->unrouted++;
			continue;
		}
		topic->follows[i] = (struct follow){ .node = node };
		map_put(&topic->by_node, node->index, &topic->follows[i]);
		sim_host_subscribe(carrier_host(&cluster->carrier, node), topic->name.s);
	}
}

/* Adds the subscribers that are still online, and still lack the event. */
static void count_lacking(struct audit_counts *counts, const struct audit *audit,
			  const struct audited_event *event)
{
	for (u32 i = 0; i < n_subscribers(audit, event->topic); i++) {
		const struct awaited *awaited = &event->awaited[i];

		if (!awaited->node || !awaited->node->overlay)
			continue;
		if (!awaited->live)
			counts->early++;
		else if (!event->publisher->overlay)
			counts->orphaned++;
		else
			counts->missed++;
	}
}

void audit_poll(struct audit *audit)
{
	struct audited_event *event;

	audit->unrouted = 0;
	for (u32 i = 0; i < audit->n_topics; i++)
		poll_topic(audit, &audit->topics[i]);
	while ((event = STAILQ_FIRST(&audit->open)) &&
	       event->at_us + MAX_REPAIR_US <= audit->cluster->network.now_us) {
		count_lacking(&audit->counts, audit, event);
		STAILQ_REMOVE_HEAD(&audit->open, link);
		map_del(&audit->by_number, event->number);
		free(event);
	}
}

/* Only its owner publishes on a graph's topic. Elsewhere another subscriber takes over. */
static struct sim_node *find_publisher(const struct audit *audit, struct audit_topic *topic)
{
	struct cluster *cluster = audit->cluster;

	if (!cluster->workload->is_graph && !cluster->members[topic->publisher].node)
		topic->publisher = subscriber(
			audit, topic, (u32)rng_below(&cluster->rng, n_subscribers(audit, topic)));
	return cluster->members[topic->publisher].node;
}

void audit_publish(struct audit *audit, u32 index)
{
	struct audit_topic *topic = &audit->topics[index];
	struct sim_node *publisher = find_publisher(audit, topic);
	struct cluster *cluster = audit->cluster;
	u32 n = n_subscribers(audit, topic);
	struct audited_event *event;
	struct sim_host *host;
	u8 payload[sizeof(u64)];

	if (!publisher)
		return;
	event = xcalloc(1, sizeof(*event) + n * sizeof(*event->awaited));
	event->topic = topic;
	event->publisher = publisher;
	event->number = ++audit->published;
	event->at_us = cluster->network.now_us;
	for (u32 i = 0; i < n; i++) {
		const struct sim_node *node = cluster->members[subscriber(audit, topic, i)].node;

		if (node != publisher)
			event->awaited[i] =
				(struct awaited){ node, node == topic->follows[i].node };
	}
	STAILQ_INSERT_TAIL(&audit->open, event, link);
	map_put(&audit->by_number, event->number, event);
	put_u64(&ENCODER(payload, sizeof(payload)), event->number);
	host = carrier_host(&cluster->carrier, publisher);
	delivery_publish(host->delivery, topic->name.s,
			 &(struct record){ .payload = payload, .payload_len = sizeof(payload) }, 1,
			 true, NULL, sim_host_enter(host));
}

/* As if every open event were closed now. */
static struct audit_counts balance(const struct audit *audit)
{
	struct audit_counts counts = audit->counts;
	const struct audited_event *event;

	STAILQ_FOREACH(event, &audit->open, link)
		count_lacking(&counts, audit, event);
	return counts;
}

static void set(json_t *report, const char *prefix, const char *name, json_t *value)
{
	char key[64];

	snprintf(key, sizeof(key), "%s_%s", prefix, name);
	json_object_set_new(report, key, value);
}

void audit_finish(struct audit *audit, json_t *report, const char *prefix)
{
	struct audit_counts c = balance(audit);
	u64 due, waited_us = 0;

	for (; waited_us < MAX_REPAIR_US && (c.missed > audit->counts.missed || audit->unrouted);
	     waited_us += POLL_US) {
		carrier_run(&audit->cluster->carrier, POLL_US);
		audit_poll(audit);
		c = balance(audit);
	}
	due = c.delivered + c.missed;
	set(report, prefix, "datagrams_per_post",
	    json_real(per(audit->cluster->carrier.packets_sent - audit->sent_before,
			  audit->published)));
	set(report, prefix, "repaired_hit_ratio",
	    hit_ratio((struct hits){ due + c.orphaned, c.delivered }));
	set(report, prefix, "posts_due", json_integer((json_int_t)due));
	set(report, prefix, "posts_missed", json_integer((json_int_t)c.missed));
	set(report, prefix, "posts_orphaned", json_integer((json_int_t)c.orphaned));
	set(report, prefix, "posts_early", json_integer((json_int_t)c.early));
	set(report, prefix, "gaps", json_integer((json_int_t)c.gaps));
	set(report, prefix, "unrouted", json_integer(audit->unrouted));
	set(report, prefix, "repair_s", json_real((double)waited_us / SEC));
}
