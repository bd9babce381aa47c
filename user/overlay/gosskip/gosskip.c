// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/gosskip.h"

#include <assert.h>
#include <stdlib.h>

#include "overlay/gosskip/acks.h"
#include "overlay/gosskip/dedup.h"
#include "overlay/gosskip/filters.h"
#include "overlay/gosskip/first_hop.h"
#include "overlay/gosskip/join.h"
#include "overlay/gosskip/leaf_filters.h"
#include "overlay/gosskip/long_links.h"
#include "overlay/gosskip/pacing.h"
#include "overlay/gosskip/packets.h"
#include "overlay/gosskip/partitions.h"
#include "overlay/gosskip/proxies.h"
#include "overlay/gosskip/publisher.h"
#include "overlay/gosskip/send_queue.h"
#include "overlay/gosskip/spread.h"
#include "overlay/gosskip/template.h"
#include "overlay/gosskip/template_gossip.h"

/* Records that a node sends to itself cause more. After so many turns it lets other work in. */
#define MAX_TURNS 64

/* One allocation for a struct gosskip and the parts that it points to. */
struct gosskip_parts {
	struct gosskip g;
	struct neighbours neighbours;
	struct routing_table routing, skip_nodes;
	struct template_table templates;
	struct partitions partitions;
	struct leaf_filters leaf;
	struct acks acks;
	struct send_queue queue;
	struct first_hop first_hop;
	struct pacing pacing;
	struct proxies proxies;
};

struct gosskip *gosskip_new(struct node *node, const struct gosskip_ops *ops, void *ctx)
{
	const struct overlay_rules *rules = &node->config.rules;
	struct gosskip_parts *parts = xcalloc(1, sizeof(*parts));
	struct gosskip *g = &parts->g;

	*g = (struct gosskip){
		.node = node,
		.ops = *ops,
		.ctx = ctx,
		.skip_k = CLAMP(rules->skip_k, 2, SKIP_MAX_K),
		.skip_p = rules->skip_p > 0 ? rules->skip_p : 1,
		.ran_us = node->now_us,
		.neighbours = &parts->neighbours,
		.routing = &parts->routing,
		.skip_nodes = &parts->skip_nodes,
		.templates = &parts->templates,
		.partitions = &parts->partitions,
		.leaf = &parts->leaf,
		.acks = &parts->acks,
		.queue = &parts->queue,
		.first_hop = &parts->first_hop,
		.pacing = &parts->pacing,
		.proxies = &parts->proxies,
	};
	neighbours_init(g);
	template_table_init(g);
	send_queue_init(g->queue);
	pacing_init(g->pacing);
	return g;
}

void gosskip_free(struct gosskip *g)
{
	if (!g)
		return;
	send_queue_free(g->queue);
	proxies_free(g->proxies);
	first_hop_free(g);
	acks_free(g);
	map_free_values(&g->dedup);
	filters_free(g);
	leaf_filters_free(g);
	template_table_free(g);
	neighbours_free(g);
	free(g->skip_nodes->all);
	free(g->routing->all);
	free(g);
}

/*
 * Starts every call from outside by moving the clock on. If this node was paused for long, the
 * others have closed the ring without it, so it drops its neighbours and joins again.
 */
static struct gosskip *enter(struct gosskip *g, u64 now_us)
{
	bool slept;

	g->node->now_us = MAX(g->node->now_us, now_us);
	slept = rounds_past(g->node, g->ran_us, DEAD_ROUNDS + 1);
	g->ran_us = gosskip_now(g);
	if (slept && g->neighbours->by_epoch.count) {
		packets_part(g);
		partitions_warn_all(g);
	}
	return g;
}

bool gosskip_receive_packet(struct node *node, const struct contact *from, struct decoder *d)
{
	return !node->gosskip || packets_receive(enter(node->gosskip, node->now_us), from, d);
}

bool gosskip_receive_spread(struct node *node, const struct contact *from __attribute__((unused)),
			    struct decoder *d)
{
	return !node->gosskip || spread_receive(enter(node->gosskip, node->now_us), d);
}

bool gosskip_receive_acks(struct node *node, const struct contact *from, struct decoder *d)
{
	return !node->gosskip ||
	       publisher_receive_acks(enter(node->gosskip, node->now_us), from, d);
}

bool gosskip_receive_keyed(struct gosskip *g, const struct order_key *key, const u8 *msg,
			   size_t len, u64 now_us)
{
	struct decoder d = DECODER(msg, len);

	enter(g, now_us);
	return spread_receive_keyed(g, key, &d);
}

static void begin_round(struct gosskip *g)
{
	dedup_expire(g);
	send_queue_expire(g);
	proxies_expire(g->proxies, gosskip_now(g));
	first_hop_expire(g);
	if (g->node->config.leaf)
		return;
	join_round(g);
	long_links_round(g);
}

u64 gosskip_run(struct gosskip *g, bool new_round)
{
	unsigned int turns = 0;
	u64 due_us;

	enter(g, gosskip_now(g));
	gosskip_wake(g, template_gossip_run(g));
	if (g->node->config.leaf)
		leaf_filters_run(g);
	if (new_round)
		begin_round(g);
	else if (gosskip_now(g) < g->due_us)
		return g->due_us;
	do {
		g->due_us = NEVER;
		packets_loop_back(g);
		due_us = earlier(filters_run(g), template_gossip_run(g));
		due_us = earlier(due_us, acks_run(g, publisher_receive_acks));
		due_us = earlier(due_us, publisher_run(g));

		/*
		 * Packets go out in the last turn only, so that the records of all turns share
		 * them.
		 */
		if (g->due_us > gosskip_now(g) || !g->neighbours->self.records.n_queued ||
		    turns + 1 == MAX_TURNS)
			due_us = earlier(due_us, packets_run(g));
	} while (g->due_us <= gosskip_now(g) && ++turns < MAX_TURNS);
	gosskip_wake(g, due_us);
	g->due_us = MAX(g->due_us, gosskip_now(g) + 1);
	return g->due_us;
}

void gosskip_leave(struct gosskip *g)
{
	struct known_template *known;

	if (!g)
		return;
	g->templates->leaving = true;
	map_for_each(&g->templates->by_id, known)
		template_table_resign(g, known);
	template_gossip_run(g);
	packets_run(g);
	packets_part(g);
}

struct gosskip_filter *gosskip_add(struct gosskip *g, const char *pattern,
				   const struct filter *where, void *cookie,
				   struct gosskip_group *group, u64 now_us)
{
	struct order_key key;

	enter(g, now_us);
	template_table_classify(g, pattern, where, group, &key);
	return filters_add(g, &group->template, &key, cookie);
}

bool gosskip_admits_queue(const struct gosskip *g, const struct filter_template *template, u64 *id)
{
	*id = template_id(template);
	return g->templates->n_queues < VINE_MAX_QUEUES || map_get(&g->templates->by_id, *id);
}

struct gosskip_filter *gosskip_add_queue(struct gosskip *g, const struct filter_template *template,
					 void *cookie, u64 now_us)
{
	struct order_key key;

	enter(g, now_us);
	template_bare_key(template, &key);
	return filters_add(g, template, &key, cookie);
}

void gosskip_remove(struct gosskip *g, struct gosskip_filter *filter, u64 now_us)
{
	enter(g, now_us);
	filters_remove(g, filter);
}

u64 gosskip_templates_version(const struct gosskip *g)
{
	return g->templates->version;
}

bool gosskip_is_informed(const struct gosskip *g)
{
	return g->templates->informed;
}

bool gosskip_next_template(const struct gosskip *g, u32 *cursor, struct gosskip_template *template,
			   u64 now_us)
{
	const struct known_template *known = map_next(&g->templates->by_id, cursor);

	if (known)
		*template = (struct gosskip_template){ known->id, &known->template,
						       now_us - MIN(known->born_us, now_us) };
	return known;
}

bool gosskip_may_match(struct gosskip *g, const char *topic)
{
	const struct known_template *known;

	if (!g->templates->informed)
		return true;
	g->templates->asked_us = gosskip_now(g);
	map_for_each(&g->templates->by_id, known) {
		if (!template_is_bare(&known->template) && order_fits(&known->template, topic))
			return true;
	}
	return false;
}

bool gosskip_has_room(const struct gosskip *g)
{
	return send_queue_has_room(g->queue);
}

u64 gosskip_publish(struct gosskip *g, const char *topic, const u8 *attrs, size_t attrs_len,
		    const u8 *payload, size_t len, u64 now_us)
{
	assert(len <= GOSSKIP_MAX_PAYLOAD);
	enter(g, now_us);
	return send_queue_add(g, topic, &(struct record){ attrs, attrs_len, payload, len, false });
}

u64 gosskip_settled(const struct gosskip *g)
{
	return send_queue_settled(g->queue);
}

bool gosskip_give_up(struct gosskip *g, u64 now_us)
{
	enter(g, now_us);
	return send_queue_give_up(g);
}

u64 gosskip_table_version(const struct gosskip *g)
{
	return g->table_version + g->node->reach.version;
}

size_t gosskip_table(const struct gosskip *g, struct keyed_hop *hops, size_t max)
{
	const struct order_key *last_key = NULL;
	u64 last_epoch = EPOCH_END;
	size_t n = 0;

	for (size_t i = 0; i < g->routing->count; i++) {
		const struct routing_entry *entry = g->routing->all[i], *hop;
		u64 epoch;

		if (!neighbour_is_responsive(entry->host) ||
		    (last_key && !key_compare(last_key, &entry->at.key)))
			continue;
		last_key = &entry->at.key;
		hop = routing_keyed_hop(g, last_key);
		epoch = hop->snode || reach_is_distant(g->node, hop->at.epoch) ? 0 : hop->at.epoch;
		if (epoch == last_epoch)
			continue;
		if (n < max)
			hops[n] = (struct keyed_hop){ *last_key, epoch };
		last_epoch = epoch;
		n++;
	}
	return n;
}

struct gosskip_stats gosskip_stats(const struct gosskip *g)
{
	struct gosskip_stats stats = g->stats;

	stats.templates = g->templates->by_id.count;
	stats.skip_nodes = g->skip_nodes->count;
	stats.proxies = g->proxies->count;
	stats.unsettled = g->queue->n_events;
	stats.links = g->routing->count - MIN(g->routing->count, stats.skip_nodes);
	stats.neighbours = g->neighbours->by_epoch.count;
	return stats;
}
