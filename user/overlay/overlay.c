// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/overlay.h"

#include <math.h>
#include <stdlib.h>

#include "overlay/gosskip/partitions.h"
#include "overlay/peers/admission.h"
#include "overlay/peers/channel.h"
#include "overlay/peers/probes.h"
#include "overlay/peers/upkeep.h"
#include "overlay/ring/names.h"
#include "overlay/ring/ring.h"
#include "overlay/ring/site_links.h"
#include "overlay/ring/small_world.h"
#include "overlay/select/asking.h"
#include "overlay/select/gossip.h"
#include "overlay/select/select.h"
#include "overlay/vitis/friend_walk.h"
#include "overlay/vitis/friends.h"
#include "overlay/vitis/vitis.h"

#define MIN_ROUND_US (4 * MSEC)
#define MAX_RATE 1e9

/* A topic that gets this much busier is reason to look for friends again. */
#define ROUSING_FACTOR 8

struct overlay {
	struct node node;
	struct ring ring;
	struct names names;
	struct small_world small_world;
	struct site_links site_links;
	struct vitis vitis;
	u64 round_due_us;
};

static bool receive_relay(struct node *node, const struct contact *from, struct decoder *d);

static const struct handler {
	bool (*receive)(struct node *node, const struct contact *from, struct decoder *d);
	bool for_leaves;
} handlers[] = {
	[MSG_BEAT] = { channel_receive_beat, true },
	[MSG_CLOSE] = { channel_receive_close, true },
	[MSG_SAMPLE] = { ring_receive_samples, false },
	[MSG_FIND] = { ring_receive_find, false },
	[MSG_NEARBY] = { ring_receive_nearby, false },
	[MSG_REGISTER] = { names_receive_register, false },
	[MSG_CONFLICT] = { names_receive_conflict, true },
	[MSG_FRIEND_REQUEST] = { friend_walk_receive, false },
	[MSG_CANDIDATES] = { friends_receive_candidates, false },
	[MSG_GUEST_BEAT] = { channel_receive_guest_beat, true },
	[MSG_SEEK] = { gossip_receive_seek, false },
	[MSG_ABSENT] = { gossip_receive_absent, false },
	[MSG_LOOKAHEAD] = { gossip_receive_lookahead, false },
	[MSG_ASK] = { asking_receive_ask, false },
	[MSG_ANSWER] = { asking_receive_answer, false },
	[MSG_POSITION] = { select_receive_position, false },
	[MSG_RELAY] = { receive_relay, false },
	[MSG_PROBE] = { probes_receive, false },
	[MSG_SITES] = { site_links_receive, false },
	[MSG_PACKET] = { gosskip_receive_packet, true },
	[MSG_SPREAD] = { gosskip_receive_spread, false },
	[MSG_ACKS] = { gosskip_receive_acks, true },
};

static const struct node_events events = {
	.linked = names_check_peer,
	.silent = partitions_on_silence,
	.ring_request = ring_tell,
	.namesake = names_challenge,
};

static struct node *enter(struct overlay *overlay, u64 now_us)
{
	struct node *node = &overlay->node;

	node->now_us = MAX(node->now_us, now_us);
	return node;
}

struct overlay *overlay_new(const struct overlay_config *config, const struct overlay_ops *ops,
			    void *ctx, struct route_table *routes, u64 now_us)
{
	struct overlay *overlay = xcalloc(1, sizeof(*overlay));
	struct node *node = enter(overlay, now_us);

	node->config = *config;
	node->config.table_size = CLAMP(config->table_size, OVERLAY_MIN_TABLE, OVERLAY_MAX_TABLE);
	node->config.round_us = MAX(config->round_us, MIN_ROUND_US);
	node->events = &events;
	node->ring = &overlay->ring;
	node->names = &overlay->names;
	node->small_world = &overlay->small_world;
	node->site_links = &overlay->site_links;
	node->ops = *ops;
	node->ctx = ctx;
	node->self = (struct contact){ .id = config->id, .epoch = config->epoch };
	node->rng.state = config->seed;
	node->start_us = node->due_us = now_us;

	/* Nodes that start together should not beat, or do their occasional work, together. */
	overlay->round_due_us = now_us + rng_below(&node->rng, node->config.round_us);
	node->round = rng_below(&node->rng, 1024);
	sites_init(node);
	small_world_init(node);
	vitis_init(&overlay->vitis, node, routes);
	select_init(node, routes);
	if (!config->leaf)
		ring_update(node);
	return overlay;
}

void overlay_free(struct overlay *overlay)
{
	if (!overlay)
		return;
	gosskip_free(overlay->node.gosskip);
	links_free(&overlay->node);
	leaf_free(&overlay->node);
	reach_free(&overlay->node);
	relay_free(&overlay->node);
	names_free(&overlay->node);
	small_world_free(&overlay->node);
	select_free(&overlay->node);
	topics_free(&overlay->vitis);
	free(overlay);
}

void overlay_seed(struct overlay *overlay, const struct contact *seed, unsigned int rank,
		  u64 now_us)
{
	struct node *node = enter(overlay, now_us);

	if (node->names->lost)
		return;
	if (seed->epoch == node->self.epoch) {
		/*
		 * Hosts may share one join list. A node that finds itself on the list may start a
		 * cluster, once the others have had a round to answer.
		 */
		node->config.has_join_nodes &= !rounds_past(node, node->start_us, 1);
	} else if (seed->id == node->self.id) {
		names_challenge(node, seed);
	} else if (node->config.leaf) {
		leaf_add_parent(node, seed, rank);
	} else {
		/* Join nodes would crowd the samples if they were put in at every call. */
		if (!node->ring->joined || !node->sampling.n_view)
			sampling_add(node, seed);
		ring_join(node, seed);
		select_seed(node, seed->id);
	}
}

static bool dispatch(struct node *node, const struct contact *from, const u8 *msg, size_t len)
{
	struct decoder d = DECODER(msg, len);
	u8 type = get_u8(&d);

	if (len > MESSAGE_MAX_BYTES || d.bad || !from->epoch || from->epoch == node->self.epoch)
		return false;
	if (type >= ARRAY_SIZE(handlers) || !handlers[type].receive)
		return true;
	if (node->names->lost || (node->config.leaf && !handlers[type].for_leaves))
		return true;
	partitions_on_message(node, from->epoch);
	reach_hear(node, from, node->relayed);
	return handlers[type].receive(node, from, &d);
}

static bool receive_relay(struct node *node, const struct contact *from, struct decoder *d)
{
	struct relayed arrived;
	bool valid;

	if (node->relayed || !relay_receive(node, from, d, &arrived))
		return false;
	node->relayed = true;
	valid = !arrived.len || dispatch(node, &arrived.origin, arrived.bytes, arrived.len);
	node->relayed = false;
	return valid;
}

bool overlay_receive(struct overlay *overlay, const struct contact *from, const u8 *msg, size_t len,
		     u64 now_us)
{
	return dispatch(enter(overlay, now_us), from, msg, len);
}

static void begin_round(struct overlay *overlay)
{
	struct node *node = &overlay->node;

	overlay->round_due_us = node->now_us + node->config.round_us;
	node->round++;
	node->busy /= 2;
	node->links.changed = true;
	channel_round(node);
	names_round(node);
	vitis_round(&overlay->vitis);
	if (node->config.leaf)
		return;
	ring_round(node);
	site_links_round(node);
	small_world_round(node);
	overlay->vitis.rules.friends_round(&overlay->vitis);
}

static void choose_neighbours(struct node *node)
{
	if (node->config.leaf) {
		if (leaf_update(node))
			names_register(node);
	} else {
		sites_update(node);
		ring_update(node);
		site_links_update(node);
	}
	node->links.changed = false;
}

static u64 run_links(struct overlay *overlay, u64 now_us)
{
	struct node *node = enter(overlay, now_us);
	bool new_round = now_us >= overlay->round_due_us;

	if (node->names->lost)
		return NEVER;
	if (now_us < node->due_us)
		return node->due_us;
	node->busy++;
	if (new_round || now_us >= node->links.timer_us)
		links_expire(node);
	if (new_round)
		begin_round(overlay);
	relay_run(node, new_round);
	probes_run(node, new_round);
	if (node->links.changed)
		choose_neighbours(node);
	if (node->has_feeds)
		select_update(node, new_round);
	vitis_update(&overlay->vitis);
	channel_flush(node);
	node->due_us = earlier(earlier(overlay->round_due_us, node->links.timer_us),
			       earlier(node->relay.timer_us, node->reach.timer_us));
	return node->due_us;
}

void overlay_start_relays(struct overlay *overlay, u64 now_us)
{
	struct node *node = enter(overlay, now_us);

	node->config.rules.no_relays = false;
	node->links.rerouted = true;
	node_wake(node);
}

u64 overlay_run(struct overlay *overlay, u64 now_us)
{
	struct node *node = &overlay->node;
	u64 round = node->round, due_us = run_links(overlay, now_us);

	if (!node->gosskip || node->names->lost)
		return due_us;

	/* GosSkip's messages may have brought node->due_us forward, for a probe. */
	due_us = gosskip_run(node->gosskip, node->round != round);
	return earlier(due_us, node->due_us);
}

struct gosskip *overlay_attach_gosskip(struct overlay *overlay, const struct gosskip_ops *ops,
				       void *ctx)
{
	struct node *node = &overlay->node;

	node->gosskip = gosskip_new(node, ops, ctx);
	return node->gosskip;
}

void overlay_leave(struct overlay *overlay, u64 now_us)
{
	struct node *node = enter(overlay, now_us);
	struct link *link;

	gosskip_leave(node->gosskip);
	links_for_each(&node->links, link)
		link_close(node, link, CLOSE_LEAVING);
}

void overlay_set_interest(struct overlay *overlay, u64 topic, enum overlay_interest interest,
			  u64 now_us)
{
	enter(overlay, now_us);
	vitis_set_interest(&overlay->vitis, topic, interest);
}

void overlay_set_feed_interest(struct overlay *overlay, u64 feed, enum overlay_interest interest,
			       u64 now_us)
{
	select_set_interest(enter(overlay, now_us), feed, interest);
}

bool overlay_is_live(const struct overlay *overlay, u64 topic)
{
	const struct vitis_topic *found = map_get(&overlay->vitis.topics, topic);

	return found ? found->live : select_is_live(&overlay->node, topic);
}

void overlay_set_rate(struct overlay *overlay, u64 topic, double rate)
{
	struct vitis_topic *found = map_get(&overlay->vitis.topics, topic);

	if (!found || isnan(rate))
		return;
	rate = CLAMP(rate, 0, MAX_RATE);
	if (found->interest && rate > ROUSING_FACTOR * (found->rate + 1))
		friends_reset_backoff(&overlay->vitis);
	found->rate = (float)rate;
}

size_t overlay_links(const struct overlay *overlay, struct overlay_link *links, size_t max)
{
	const struct link *link;
	size_t n = 0;

	links_for_each(&overlay->node.links, link) {
		if (link->up && n < max)
			links[n] = (struct overlay_link){ link->contact, link_kind(link),
							  link->since_us, link->rtt_us,
							  link->bandwidth_mbit };
		n += link->up;
	}
	return n;
}

bool overlay_is_linked(const struct overlay *overlay, u64 epoch)
{
	const struct link *link = links_find(&overlay->node.links, epoch);

	return link && link->up && !link->tunnel;
}

size_t overlay_unreachable(const struct overlay *overlay, struct overlay_distant *nodes, size_t max)
{
	return probes_list_unreachable(&overlay->node, nodes, max);
}

bool overlay_is_joined(const struct overlay *overlay)
{
	const struct node *node = &overlay->node;

	return !node->names->lost && (node->ring->joined || node->leaf.joined);
}

unsigned int overlay_roles(const struct overlay *overlay, u64 topic)
{
	const struct vitis_topic *found = map_get(&overlay->vitis.topics, topic);

	return found ? found->roles : select_roles(&overlay->node, topic);
}

struct overlay_social overlay_social(const struct overlay *overlay)
{
	return select_describe(&overlay->node);
}

const struct overlay_stats *overlay_stats(const struct overlay *overlay)
{
	return &overlay->node.stats;
}
