// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/profile.h"

#include <endian.h>
#include <stdlib.h>

#include "overlay/ring/small_world.h"
#include "overlay/vitis/friends.h"

#define RECORD_MAX_BYTES (8 + 2 + 4)
#define RECORD_HOPS_SHIFT 12
#define RECORD_FLAGS ((1 << EDGE_FLAG_BITS) - 1)
#define HAS_GATEWAY (EDGE_MEMBER | EDGE_JOIN)

/* Bounds on the member index: for one neighbour, and for all. A full index takes 84 MiB. */
#define MAX_NEIGHBOUR_TOPICS (2 * VINE_MAX_ROUTES)
#define MAX_INDEXED (4 << 20)

struct topic_record {
	u64 topic;
	u32 gateway;
	u16 flags;
	u8 hops;
};

static void remove_if_blank(struct vitis_topic *topic, struct edge *edge)
{
	if (edge->mine || edge->theirs || edge->queued)
		return;
	topic->route_current &= edge->use == NO_HOP;
	edges_remove(&topic->edges, edge);
}

static void queue_push(struct vitis_link *state, u64 topic)
{
	if (state->queue_head + state->queue_len == state->queue_size) {
		if (state->queue_head > state->queue_len) {
			memcpy(state->queue, state->queue + state->queue_head,
			       state->queue_len * sizeof(topic));
			state->queue_head = 0;
		} else {
			state->queue_size = MAX(2 * state->queue_size, 8);
			state->queue =
				xreallocarray(state->queue, state->queue_size, sizeof(topic));
		}
	}
	state->queue[state->queue_head + state->queue_len++] = topic;
}

static u64 queue_pop(struct vitis_link *state)
{
	u64 topic = state->queue[state->queue_head++];

	if (!--state->queue_len) {
		free(state->queue);
		state->queue = NULL;
		state->queue_head = state->queue_size = 0;
	}
	return topic;
}

void profile_queue(struct vitis *vitis, const struct vitis_topic *topic, struct edge *edge)
{
	struct link *link = edge_link(vitis, edge);

	if (edge->queued)
		return;
	edge->queued = true;
	queue_push(link->user, topic->id);
	link_kick(vitis->node, link);
}

/* Whether the neighbour is sent the log. A leaf or the end of a tunnel joins no cluster. */
static bool reads_profile(const struct vitis *vitis, const struct link *link)
{
	return link->up && !link->leaf && !link->tunnel && vitis->rules.clusters;
}

void profile_publish(struct vitis *vitis, struct vitis_topic *topic)
{
	struct vitis_topic *next = topic->version ? TAILQ_NEXT(topic, log) : NULL;
	struct link *link;

	if (topic->version)
		TAILQ_REMOVE(&vitis->log, topic, log);
	TAILQ_INSERT_TAIL(&vitis->log, topic, log);
	topic->version = ++vitis->version;
	links_for_each(&vitis->node->links, link) {
		struct vitis_link *state = link->user;

		if (!reads_profile(vitis, link))
			continue;
		if (state->cursor == topic)
			state->cursor = next;
		if (!state->cursor)
			state->cursor = topic;
		link_kick(vitis->node, link);
	}
}

bool profile_retract(struct vitis *vitis, struct vitis_topic *topic)
{
	const struct link *link;

	links_for_each(&vitis->node->links, link) {
		const struct vitis_link *state = link->user;

		if (state && state->cursor && state->cursor->version <= topic->version)
			return false;
	}
	TAILQ_REMOVE(&vitis->log, topic, log);
	topic->version = 0;
	return true;
}

/*
 * The parent's answers that no longer hold once the child's request is this one. Both ends clear
 * them, so that an answer to an earlier request is never taken for the answer to a later one.
 */
static unsigned int lapsed_answers(unsigned int request)
{
	if (!(request & EDGE_JOIN))
		return EDGE_ROOTED | EDGE_FED | EDGE_MUTE;
	return request & EDGE_WANTS ? 0 : EDGE_FED;
}

/* A cluster stays within one site, and a slow node keeps out by not saying that it is a member. */
static unsigned int profile_for(const struct node *node, const struct link *link,
				const struct vitis_topic *topic)
{
	if (!link_is_local(node, link))
		return topic->border ? EDGE_BORDER : 0;
	return node->sites.slow ? 0 : topic->profile;
}

static void put_record(struct encoder *e, const struct vitis_topic *topic, unsigned int profile,
		       struct edge *edge)
{
	unsigned int flags = profile | (edge ? edge->mine : 0);

	put_bytes(e, &(u64){ htobe64(topic->id) }, sizeof(u64));
	put_u16(e, flags | topic->hops << RECORD_HOPS_SHIFT);
	if (flags & HAS_GATEWAY)
		put_u32(e, topic->gateway);
	if (edge)
		edge->theirs &= ~lapsed_answers(flags);
}

static inline struct topic_record get_record(struct decoder *d)
{
	struct topic_record record;
	u64 topic;
	u16 word;

	/* Records are what a node decodes most, so the id is copied whole and not byte by byte. */
	get_copy(d, &topic, sizeof(topic));
	record.topic = be64toh(topic);
	word = get_u16(d);
	record.flags = word & RECORD_FLAGS;
	record.hops = word >> RECORD_HOPS_SHIFT;
	record.gateway = word & HAS_GATEWAY ? get_u32(d) : NO_GATEWAY;
	if (word & EDGE_WANTS && !(word & EDGE_JOIN))
		d->bad = true;
	return record;
}

static bool fill(struct node *node, struct link *link, struct encoder *e)
{
	struct vitis_link *state = link->user;

	while (state->queue_len && encoder_room(e) >= RECORD_MAX_BYTES) {
		struct vitis_topic *topic = map_get(&node->vitis->topics, queue_pop(state));
		struct edge *edge = edges_find(&topic->edges, link->slot);

		put_record(e, topic, profile_for(node, link, topic), edge);
		edge->queued = false;
		remove_if_blank(topic, edge);
	}

	/* Spare the log on links that will not last, as most that a joining node makes do not. */
	if (link->retiring || !node->small_world->navigable)
		return !state->queue_len;
	while (state->cursor && encoder_room(e) >= RECORD_MAX_BYTES) {
		struct vitis_topic *topic = state->cursor;

		put_record(e, topic, profile_for(node, link, topic),
			   edges_find(&topic->edges, link->slot));
		state->cursor = TAILQ_NEXT(topic, log);
	}
	return !state->queue_len && !state->cursor;
}

static bool check(struct decoder records)
{
	while (records.left)
		get_record(&records);
	return !records.bad;
}

/* Whether the member may make a better parent than the one that the topic has. */
static bool is_promising(const struct vitis_topic *topic, const struct edge *edge)
{
	return edge->theirs & EDGE_MEMBER &&
	       (edge->gateway < topic->gateway ||
		(edge->gateway == topic->gateway && edge->hops + 1 < topic->hops));
}

/* Decides how soon the topic must be updated, now that a record has changed one of its edges. */
static void react(struct vitis *vitis, struct vitis_topic *topic, struct edge *edge,
		  const struct edge *before)
{
	unsigned int changes = edge->theirs ^ before->theirs;
	bool worse = edge->gateway > before->gateway || edge->hops > before->hops;

	/* News from a parent or child, or a member or border that comes or goes, cannot wait. */
	if ((edge->mine | edge->theirs | before->theirs) & EDGE_JOIN ||
	    changes & (EDGE_MEMBER | EDGE_BORDER))
		topic_mark_dirty(vitis, topic);
	if (is_promising(topic, edge) || (edge_is_parent(edge) && (worse || changes & EDGE_MEMBER)))
		topic_review_later(vitis, topic);

	/* Bridges and shortcuts are picked from the spares by their proposals. That can wait. */
	if (edge->theirs & EDGE_MEMBER && vitis->rules.member_use == HOP_SPARE &&
	    (edge->gateway != before->gateway || edge->hops != before->hops ||
	     changes & EDGE_READY))
		topic_review_later(vitis, topic);

	/* The neighbour had no use for this node's proposal until now, so it has not kept it. */
	if (topic->version && changes & edge->theirs & (EDGE_MEMBER | EDGE_ASKS))
		profile_queue(vitis, topic, edge);
}

/* Adds the neighbour to the member index or removes it. Returns whether it is listed now. */
static bool set_listed(struct vitis *vitis, const struct link *link, u64 topic, bool member)
{
	struct vitis_link *state = link->user;

	if (member &&
	    (state->n_topics >= MAX_NEIGHBOUR_TOPICS || vitis->members.count >= MAX_INDEXED)) {
		vitis->node->stats.topics_refused++;
		member = false;
	}
	if (member)
		state->n_topics += member_index_add(&vitis->members, topic, link->slot);
	else
		state->n_topics -= member_index_remove(&vitis->members, topic, link->slot);
	return member;
}

/* For a topic that is not in the table, only the member index is updated. */
static void apply_record(struct vitis *vitis, struct link *link, struct topic_record record)
{
	struct vitis_link *state = link->user;
	struct edge *edge, before;
	struct vitis_topic *topic;

	if (link->leaf)
		record.flags &= EDGE_JOIN | EDGE_WANTS | EDGE_OLD;
	if (vitis->node->config.leaf)
		record.flags &= EDGE_ROOTED | EDGE_FED;
	state->was_border |= !!(record.flags & EDGE_BORDER);
	topic = record.flags & EDGE_JOIN ? topics_get_relayed(vitis, record.topic)
					 : map_get(&vitis->topics, record.topic);
	if (!topic) {
		set_listed(vitis, link, record.topic, record.flags & EDGE_MEMBER);
		if (record.flags & EDGE_BORDER || state->was_border)
			set_listed(vitis, link, border_key(record.topic),
				   record.flags & EDGE_BORDER);
		return;
	}
	edge = edges_get(&topic->edges, link->slot);
	before = *edge;
	if ((record.flags ^ before.theirs) & EDGE_MEMBER &&
	    !set_listed(vitis, link, record.topic, record.flags & EDGE_MEMBER))
		record.flags &= ~EDGE_MEMBER;
	if ((record.flags ^ before.theirs) & EDGE_BORDER &&
	    !set_listed(vitis, link, border_key(record.topic), record.flags & EDGE_BORDER))
		record.flags &= ~EDGE_BORDER;
	state->n_joins += (record.flags & EDGE_JOIN) - (before.theirs & EDGE_JOIN);
	edge->theirs = record.flags;
	edge->gateway = record.gateway;
	edge->hops = record.hops;
	if (edge->mine & lapsed_answers(record.flags)) {
		edge->mine &= ~lapsed_answers(record.flags);
		profile_queue(vitis, topic, edge);
	}
	react(vitis, topic, edge, &before);
	remove_if_blank(topic, edge);
}

static void apply(struct node *node, struct link *link, struct decoder records)
{
	while (records.left)
		apply_record(node->vitis, link, get_record(&records));
}

static void up(struct node *node, struct link *link)
{
	struct vitis_link *state = xcalloc(1, sizeof(*state));

	if (reads_profile(node->vitis, link))
		state->cursor = TAILQ_FIRST(&node->vitis->log);
	link->user = state;
}

/* Records depend on the two ends' sites, so after a change the neighbour gets them all again. */
static void regroup(struct node *node, struct link *link)
{
	struct vitis_link *state = link->user;

	if (!reads_profile(node->vitis, link))
		return;
	state->cursor = TAILQ_FIRST(&node->vitis->log);
	link_kick(node, link);
	friends_reset_backoff(node->vitis);
}

static void down(struct node *node, struct link *link)
{
	struct vitis_link *state = link->user;
	struct vitis *vitis = node->vitis;
	struct vitis_topic *topic;

	map_for_each(&vitis->topics, topic) {
		struct edge *edge = edges_find(&topic->edges, link->slot);

		if (edge) {
			topic->route_current &= edge->use == NO_HOP;
			edges_remove(&topic->edges, edge);
			topic_mark_dirty(vitis, topic);
		}
	}
	if (state->n_topics)
		member_index_remove_slot(&vitis->members, link->slot);
	if (link->wants & WANT_FRIEND)
		friends_reset_backoff(vitis);
	free(state->queue);
	free(state);
}

static bool in_use(const struct link *link)
{
	const struct vitis_link *state = link->user;

	return state && state->n_joins;
}

const struct link_user profile_link_user = { up, down, in_use, fill, check, apply, regroup };
