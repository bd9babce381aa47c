// SPDX-License-Identifier: BSD-2-Clause
/*
 * Profiles as differences (Algorithms 6 and 7). A record is all that one node has to say to another
 * about one topic, and is made when it is sent, so a topic that changes often is sent once.
 */
#include <stdlib.h>

#include "overlay/channel.h"
#include "overlay/vitis/vitis.h"

#define RECORD_MAX_BYTES (8 + 2 + 4)
#define RECORD_HOPS_SHIFT 12
#define RECORD_FLAGS ((1 << EDGE_FLAG_BITS) - 1)
#define HAS_GATEWAY (EDGE_MEMBER | EDGE_JOIN)

/* Those who are not members use a gateway only to shorten a lookup, so they seldom hear. */
#define LAZY_ROUNDS 8

/* With one neighbour, and with all. The second is 64 MiB. */
#define MAX_NEIGHBOUR_EDGES (2 * VINE_MAX_ROUTES)
#define MAX_EDGES (4 << 20)

struct edge *profile_edge(struct vitis *vitis, u64 topic, struct link *link)
{
	struct edge *edge = edges_find(&vitis->edges, topic, link->slot);
	struct neighbour *neighbour = link->user;

	if (edge)
		return edge;
	if (neighbour->n_edges >= MAX_NEIGHBOUR_EDGES || vitis->edges.count >= MAX_EDGES) {
		vitis->node.stats.topics_refused++;
		return NULL;
	}
	neighbour->n_edges++;
	return edges_add(&vitis->edges, topic, link->slot);
}

static void remove_if_blank(struct vitis *vitis, struct neighbour *neighbour, struct edge *edge)
{
	if (edge->mine || edge->theirs || edge->queued)
		return;
	neighbour->n_edges--;
	edges_remove(&vitis->edges, edge);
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

void profile_queue(struct vitis *vitis, struct edge *edge)
{
	struct link *link = edge_link(vitis, edge);

	if (edge->queued)
		return;
	edge->queued = true;
	queue_push(link->user, edge->topic);
	channel_kick(&vitis->node, link);
}

/* A leaf and its parent need nothing of each other but their edges. */
static bool reads_profile(const struct vitis *vitis, const struct link *link)
{
	return link->up && !link->leaf && !vitis->node.config.rules.no_clusters;
}

void profile_publish(struct vitis *vitis, struct topic *topic, bool eager)
{
	struct topic *next = topic->version ? TAILQ_NEXT(topic, log) : NULL;
	struct link *link;

	if (topic->version)
		TAILQ_REMOVE(&vitis->log, topic, log);
	TAILQ_INSERT_TAIL(&vitis->log, topic, log);
	topic->version = ++vitis->version;
	links_for_each(&vitis->node.links, link) {
		struct neighbour *neighbour = link->user;

		if (!reads_profile(vitis, link))
			continue;
		if (neighbour->cursor == topic)
			neighbour->cursor = next;
		if (!neighbour->cursor)
			neighbour->cursor = topic;
		if (eager) {
			neighbour->eager = true;
			channel_kick(&vitis->node, link);
		}
	}
}

bool profile_retract(struct vitis *vitis, struct topic *topic)
{
	const struct link *link;

	links_for_each(&vitis->node.links, link) {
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
	return request & EDGE_WANTS ? 0 : EDGE_FED | EDGE_MUTE;
}

static void put_record(struct encoder *e, u64 id, const struct topic *topic, struct edge *edge)
{
	unsigned int flags = topic ? topic->profile | (edge ? edge->mine : 0) : 0;

	put_u64(e, id);
	put_u16(e, flags | (topic ? topic->hops : 0) << RECORD_HOPS_SHIFT);
	if (flags & HAS_GATEWAY)
		put_u32(e, topic->gateway);
	if (edge)
		edge->theirs &= ~lapsed_answers(flags);
}

static void get_record(struct decoder *d, struct edge *record)
{
	u16 word;

	record->topic = get_u64(d);
	word = get_u16(d);
	record->theirs = word & RECORD_FLAGS;
	record->hops = word >> RECORD_HOPS_SHIFT;
	record->gateway = word & HAS_GATEWAY ? get_u32(d) : NO_GATEWAY;
	if (word & EDGE_WANTS && !(word & EDGE_JOIN))
		d->bad = true;
}

static bool fill(struct node *node, struct link *link, struct encoder *e, bool new_round)
{
	struct neighbour *neighbour = link->user;
	struct vitis *vitis = vitis_of(node);

	while (neighbour->queue_len && encoder_room(e) >= RECORD_MAX_BYTES) {
		u64 id = queue_pop(neighbour);
		struct edge *edge = edges_find(&vitis->edges, id, link->slot);

		put_record(e, id, map_get(&vitis->topics, id), edge);
		edge->queued = false;
		remove_if_blank(vitis, neighbour, edge);
	}

	/* Most links that a node makes while it looks for its place do not last. */
	if (link->retiring || !node->small_world.navigable)
		return !neighbour->queue_len;
	if (!neighbour->eager && !(new_round && (node->round + link->slot) % LAZY_ROUNDS == 0))
		return !neighbour->queue_len;
	while (neighbour->cursor && encoder_room(e) >= RECORD_MAX_BYTES) {
		const struct topic *topic = neighbour->cursor;

		put_record(e, topic->id, topic, edges_find(&vitis->edges, topic->id, link->slot));
		neighbour->cursor = TAILQ_NEXT(topic, log);
	}
	neighbour->eager = neighbour->cursor;
	return !neighbour->queue_len && !neighbour->eager;
}

static bool check(struct decoder records)
{
	struct edge record;

	while (records.left)
		get_record(&records, &record);
	return !records.bad;
}

/* News from a parent or a child, and a member's coming or going, change routes. The rest can wait.
 */
static void take_note(struct vitis *vitis, const struct edge *edge, unsigned int before)
{
	struct topic *topic = edge->theirs & EDGE_JOIN ? vitis_relay(vitis, edge->topic)
						       : map_get(&vitis->topics, edge->topic);

	if (!topic)
		return;
	if ((edge->mine | edge->theirs | before) & EDGE_JOIN ||
	    (topic->profile && (edge->theirs ^ before) & EDGE_MEMBER))
		vitis_touch(vitis, topic);
	if (topic->profile || (edge->theirs | before) & (EDGE_MEMBER | EDGE_JOIN))
		vitis_watch(vitis, topic);
}

static void apply_record(struct vitis *vitis, struct link *link, const struct edge *record)
{
	struct edge *edge = profile_edge(vitis, record->topic, link);
	struct neighbour *neighbour = link->user;
	unsigned int before, flags = record->theirs;

	if (!edge)
		return;
	if (link->leaf)
		flags &= EDGE_JOIN | EDGE_WANTS | EDGE_OLD;
	if (vitis->node.config.leaf)
		flags &= EDGE_ROOTED | EDGE_FED;
	before = edge->theirs;
	neighbour->n_topics += !!(flags & EDGE_MEMBER) - !!(before & EDGE_MEMBER);
	edge->theirs = flags;
	edge->gateway = record->gateway;
	edge->hops = record->hops;
	if (edge->mine & lapsed_answers(flags)) {
		edge->mine &= ~lapsed_answers(flags);
		profile_queue(vitis, edge);
	}
	take_note(vitis, edge, before);
	remove_if_blank(vitis, neighbour, edge);
}

static void apply(struct node *node, struct link *link, struct decoder records)
{
	struct edge record;

	while (records.left) {
		get_record(&records, &record);
		apply_record(vitis_of(node), link, &record);
	}
}

static void up(struct node *node, struct link *link)
{
	struct neighbour *neighbour = xcalloc(1, sizeof(*neighbour));

	if (reads_profile(vitis_of(node), link))
		neighbour->cursor = TAILQ_FIRST(&vitis_of(node)->log);
	neighbour->eager = true;
	link->user = neighbour;
}

static void touch_edge(void *ctx, const struct edge *edge)
{
	struct vitis *vitis = ctx;
	struct topic *topic = map_get(&vitis->topics, edge->topic);

	if (topic)
		vitis_touch(vitis, topic);
}

static void down(struct node *node, struct link *link)
{
	struct neighbour *neighbour = link->user;

	if (neighbour->n_edges)
		edges_remove_slot(&vitis_of(node)->edges, link->slot, touch_edge, vitis_of(node));
	if (link->wants & WANT_FRIEND)
		friends_rouse(vitis_of(node));
	free(neighbour->queue);
	free(neighbour);
}

static bool in_use(struct node *node, const struct link *link)
{
	const struct vitis *vitis = vitis_of(node);
	const struct topic *topic;

	map_for_each(&vitis->topics, topic) {
		const struct edge *edge = edges_find(&vitis->edges, topic->id, link->slot);

		if (edge && (edge->mine | edge->theirs) & EDGE_JOIN)
			return true;
	}
	return false;
}

const struct link_user profile_link_user = { up, down, in_use, fill, check, apply };
