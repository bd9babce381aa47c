// SPDX-License-Identifier: BSD-2-Clause
/*
 * Profiles as differences (Algorithms 6 and 7). A record is all that one node has to say to another
 * about one topic, and is made when it is sent, so a topic that changes often is sent once.
 */
#include <endian.h>
#include <stdlib.h>

#include "overlay/ring/small_world.h"
#include "overlay/vitis/vitis.h"

#define RECORD_MAX_BYTES (8 + 2 + 4)
#define RECORD_HOPS_SHIFT 12
#define RECORD_FLAGS ((1 << EDGE_FLAG_BITS) - 1)
#define HAS_GATEWAY (EDGE_MEMBER | EDGE_JOIN)

/* Of one neighbour, and of all. The second is at most 84 MiB. */
#define MAX_NEIGHBOUR_TOPICS (2 * VINE_MAX_ROUTES)
#define MAX_ROSTER (4 << 20)

struct topic_record {
	u64 topic;
	u32 gateway;
	u16 flags;
	u8 hops;
};

static void remove_if_blank(struct topic *topic, struct edge *edge)
{
	if (edge->mine || edge->theirs || edge->queued)
		return;
	topic->routed &= edge->use == NO_HOP;
	edges_remove(&topic->edges, edge);
}

static void queue_push(struct neighbour *n, u64 topic)
{
	if (n->queue_head + n->queue_len == n->queue_size) {
		if (n->queue_head > n->queue_len) {
			memcpy(n->queue, n->queue + n->queue_head, n->queue_len * sizeof(topic));
			n->queue_head = 0;
		} else {
			n->queue_size = MAX(2 * n->queue_size, 8);
			n->queue = xreallocarray(n->queue, n->queue_size, sizeof(topic));
		}
	}
	n->queue[n->queue_head + n->queue_len++] = topic;
}

static u64 queue_pop(struct neighbour *n)
{
	u64 topic = n->queue[n->queue_head++];

	if (!--n->queue_len) {
		free(n->queue);
		n->queue = NULL;
		n->queue_head = n->queue_size = 0;
	}
	return topic;
}

void profile_queue(struct vitis *vitis, const struct topic *topic, struct edge *edge)
{
	struct link *link = edge_link(vitis, edge);

	if (edge->queued)
		return;
	edge->queued = true;
	queue_push(link->user, topic->id);
	link_kick(vitis->node, link);
}

/* A leaf and its parent need nothing of each other but their edges. */
static bool reads_profile(const struct vitis *vitis, const struct link *link)
{
	return link->up && !link->leaf && !link->tunnel && !vitis->node->config.rules.no_clusters;
}

void profile_publish(struct vitis *vitis, struct topic *topic)
{
	struct topic *next = topic->version ? TAILQ_NEXT(topic, log) : NULL;
	struct link *link;

	if (topic->version)
		TAILQ_REMOVE(&vitis->log, topic, log);
	TAILQ_INSERT_TAIL(&vitis->log, topic, log);
	topic->version = ++vitis->version;
	links_for_each(&vitis->node->links, link) {
		struct neighbour *neighbour = link->user;

		if (!reads_profile(vitis, link))
			continue;
		if (neighbour->cursor == topic)
			neighbour->cursor = next;
		if (!neighbour->cursor)
			neighbour->cursor = topic;
		link_kick(vitis->node, link);
	}
}

bool profile_retract(struct vitis *vitis, struct topic *topic)
{
	const struct link *link;

	links_for_each(&vitis->node->links, link) {
		const struct neighbour *neighbour = link->user;

		if (neighbour && neighbour->cursor && neighbour->cursor->version <= topic->version)
			return false;
	}
	TAILQ_REMOVE(&vitis->log, topic, log);
	topic->version = 0;
	return true;
}

/* A parent's answers lapse with the request, at both ends, so none outlives it to meet the next. */
static unsigned int lapsed_answers(unsigned int request)
{
	if (!(request & EDGE_JOIN))
		return EDGE_ROOTED | EDGE_FED | EDGE_MUTE;
	return request & EDGE_WANTS ? 0 : EDGE_FED;
}

/* Clusters end at the edge of a site, and none forms round a slow node. */
static unsigned int profile_for(const struct node *node, const struct link *link,
				const struct topic *topic)
{
	if (!link_is_local(node, link))
		return topic->border ? EDGE_BORDER : 0;
	return node->sites.slow ? 0 : topic->profile;
}

static void put_record(struct encoder *e, const struct topic *topic, unsigned int profile,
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

	/* The hottest decoding of all, so not a byte at a time. */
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
	struct neighbour *neighbour = link->user;

	while (neighbour->queue_len && encoder_room(e) >= RECORD_MAX_BYTES) {
		struct topic *topic = map_get(&node->vitis->topics, queue_pop(neighbour));
		struct edge *edge = edges_find(&topic->edges, link->slot);

		put_record(e, topic, profile_for(node, link, topic), edge);
		edge->queued = false;
		remove_if_blank(topic, edge);
	}

	/* Most links that a node makes while it looks for its place do not last. */
	if (link->retiring || !node->small_world->navigable)
		return !neighbour->queue_len;
	if (neighbour->cursor && !link->records.sent)
		vitis_own_topics(node->vitis);
	while (neighbour->cursor && encoder_room(e) >= RECORD_MAX_BYTES) {
		struct topic *topic = neighbour->cursor;

		put_record(e, topic, profile_for(node, link, topic),
			   edges_find(&topic->edges, link->slot));
		neighbour->cursor = TAILQ_NEXT(topic, log);
	}
	return !neighbour->queue_len && !neighbour->cursor;
}

static bool check(struct decoder records)
{
	while (records.left)
		get_record(&records);
	return !records.bad;
}

/* Whether the member may make a better parent than the one that the topic has. */
static bool is_promising(const struct topic *topic, const struct edge *edge)
{
	return edge->theirs & EDGE_MEMBER &&
	       (edge->gateway < topic->gateway ||
		(edge->gateway == topic->gateway && edge->hops + 1 < topic->hops));
}

/* News from a parent or a child, and a member or border that comes or goes, change routes at once.
 */
static void take_note(struct vitis *vitis, struct topic *topic, struct edge *edge,
		      const struct edge *before)
{
	unsigned int changes = edge->theirs ^ before->theirs;
	bool worse = edge->gateway > before->gateway || edge->hops > before->hops;

	if ((edge->mine | edge->theirs | before->theirs) & EDGE_JOIN ||
	    changes & (EDGE_MEMBER | EDGE_BORDER))
		vitis_touch(vitis, topic);
	if (is_promising(topic, edge) || (edge_is_parent(edge) && (worse || changes & EDGE_MEMBER)))
		vitis_watch(vitis, topic);

	/* Bridges, shortcuts and chains go by the members around, and can wait for the round. */
	if (edge->theirs & EDGE_MEMBER && !vitis->node->config.rules.flooding &&
	    (edge->gateway != before->gateway || edge->hops != before->hops ||
	     changes & EDGE_READY))
		vitis_watch(vitis, topic);

	/* It has had no use for this node's gateway so far, and so has not kept it. */
	if (topic->version && changes & edge->theirs & (EDGE_MEMBER | EDGE_ASKS))
		profile_queue(vitis, topic, edge);
}

/* Returns whether the neighbour is on the roster now. */
static bool enrol(struct vitis *vitis, const struct link *link, u64 topic, bool member)
{
	struct neighbour *neighbour = link->user;

	if (member &&
	    (neighbour->n_topics >= MAX_NEIGHBOUR_TOPICS || vitis->roster.count >= MAX_ROSTER)) {
		vitis->node->stats.topics_refused++;
		member = false;
	}
	if (member)
		neighbour->n_topics += roster_add(&vitis->roster, topic, link->slot);
	else
		neighbour->n_topics -= roster_remove(&vitis->roster, topic, link->slot);
	return member;
}

/* Of a topic that this node has no part in, only membership is kept. */
static void apply_record(struct vitis *vitis, struct link *link, struct topic_record record)
{
	struct neighbour *neighbour = link->user;
	struct edge *edge, before;
	struct topic *topic;

	if (link->leaf)
		record.flags &= EDGE_JOIN | EDGE_WANTS | EDGE_OLD;
	if (vitis->node->config.leaf)
		record.flags &= EDGE_ROOTED | EDGE_FED;
	neighbour->was_border |= !!(record.flags & EDGE_BORDER);
	topic = record.flags & EDGE_JOIN ? vitis_relay(vitis, record.topic)
					 : map_get(&vitis->topics, record.topic);
	if (!topic) {
		enrol(vitis, link, record.topic, record.flags & EDGE_MEMBER);
		if (record.flags & EDGE_BORDER || neighbour->was_border)
			enrol(vitis, link, border_key(record.topic), record.flags & EDGE_BORDER);
		return;
	}
	edge = edges_find(&topic->edges, link->slot);
	if (!edge)
		edge = edges_add(&topic->edges, link->slot);
	before = *edge;
	if ((record.flags ^ before.theirs) & EDGE_MEMBER &&
	    !enrol(vitis, link, record.topic, record.flags & EDGE_MEMBER))
		record.flags &= ~EDGE_MEMBER;
	if ((record.flags ^ before.theirs) & EDGE_BORDER &&
	    !enrol(vitis, link, border_key(record.topic), record.flags & EDGE_BORDER))
		record.flags &= ~EDGE_BORDER;
	neighbour->n_joins += (record.flags & EDGE_JOIN) - (before.theirs & EDGE_JOIN);
	edge->theirs = record.flags;
	edge->gateway = record.gateway;
	edge->hops = record.hops;
	if (edge->mine & lapsed_answers(record.flags)) {
		edge->mine &= ~lapsed_answers(record.flags);
		profile_queue(vitis, topic, edge);
	}
	take_note(vitis, topic, edge, &before);
	remove_if_blank(topic, edge);
}

static void apply(struct node *node, struct link *link, struct decoder records)
{
	while (records.left)
		apply_record(node->vitis, link, get_record(&records));
}

static void up(struct node *node, struct link *link)
{
	struct neighbour *neighbour = xcalloc(1, sizeof(*neighbour));

	if (reads_profile(node->vitis, link))
		neighbour->cursor = TAILQ_FIRST(&node->vitis->log);
	link->user = neighbour;
}

/* What each topic's record says to this neighbour may have changed, so it gets them all again. */
static void regroup(struct node *node, struct link *link)
{
	struct neighbour *neighbour = link->user;

	if (!reads_profile(node->vitis, link))
		return;
	neighbour->cursor = TAILQ_FIRST(&node->vitis->log);
	link_kick(node, link);
	friends_rouse(node->vitis);
}

static void down(struct node *node, struct link *link)
{
	struct neighbour *neighbour = link->user;
	struct vitis *vitis = node->vitis;
	struct topic *topic;

	map_for_each(&vitis->topics, topic) {
		struct edge *edge = edges_find(&topic->edges, link->slot);

		if (edge) {
			topic->routed &= edge->use == NO_HOP;
			edges_remove(&topic->edges, edge);
			vitis_touch(vitis, topic);
		}
	}
	if (neighbour->n_topics)
		roster_remove_slot(&vitis->roster, link->slot);
	if (link->wants & WANT_FRIEND)
		friends_rouse(vitis);
	free(neighbour->queue);
	free(neighbour);
}

static bool in_use(const struct link *link)
{
	const struct neighbour *neighbour = link->user;

	return neighbour && neighbour->n_joins;
}

const struct link_user profile_link_user = { up, down, in_use, fill, check, apply, regroup };
