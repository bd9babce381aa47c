// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/vitis.h"

#include <stdlib.h>

/* New links may shorten paths, but while links come and go it is no use to follow each. */
#define RELINK_ROUNDS 8

void vitis_init(struct vitis *vitis, struct node *node, struct route_table *routes)
{
	node->vitis = vitis;
	vitis->node = node;
	vitis->routes = routes;
	vitis->node->links.user = &profile_link_user;
	TAILQ_INIT(&vitis->log);
}

static void topic_free(struct topic *topic)
{
	edges_free(&topic->edges);
	free(topic);
}

void vitis_free(struct vitis *vitis)
{
	struct topic *topic;

	map_for_each(&vitis->topics, topic)
		topic_free(topic);
	map_clear(&vitis->topics);
	free(vitis->own.topics);
	free(vitis->dirty.topics);
	free(vitis->watched.topics);
	roster_free(&vitis->roster);
}

static struct topic *topic_new(struct vitis *vitis, u64 id)
{
	struct topic *topic = xcalloc(1, sizeof(*topic));
	u8 slots[MAX_LINKS];
	unsigned int n = roster_members(&vitis->roster, id, slots);

	for (unsigned int i = 0; i < n; i++)
		edges_add(&topic->edges, slots[i])->theirs = EDGE_MEMBER;
	n = roster_members(&vitis->roster, border_key(id), slots);
	for (unsigned int i = 0; i < n; i++) {
		struct edge *edge = edges_find(&topic->edges, slots[i]);

		(edge ?: edges_add(&topic->edges, slots[i]))->theirs |= EDGE_BORDER;
	}
	topic->id = id;
	topic->gateway = NO_GATEWAY;
	map_put(&vitis->topics, id, topic);
	return topic;
}

static void list_add(struct topic_list *list, struct topic *topic)
{
	if (list->count == list->size) {
		list->size = MAX(2 * list->size, 32);
		list->topics = xreallocarray(list->topics, list->size, sizeof(struct topic *));
	}
	list->topics[list->count++] = topic;
}

const struct topic_list *vitis_own_topics(struct vitis *vitis)
{
	struct topic *topic;

	if (!vitis->own_known) {
		vitis->own_known = true;
		vitis->own.count = 0;
		map_for_each(&vitis->topics, topic) {
			if (topic->interest || topic->profile)
				list_add(&vitis->own, topic);
		}
	}
	return &vitis->own;
}

void vitis_touch(struct vitis *vitis, struct topic *topic)
{
	if (topic->dirty)
		return;
	topic->dirty = true;
	list_add(&vitis->dirty, topic);
	node_wake(vitis->node);
}

struct topic *vitis_relay(struct vitis *vitis, u64 id)
{
	struct topic *topic = map_get(&vitis->topics, id);

	if (topic)
		return topic;
	if (vitis->topics.count < OVERLAY_MAX_RELAYED)
		return topic_new(vitis, id);
	vitis->node->stats.topics_refused++;
	return NULL;
}

void vitis_watch(struct vitis *vitis, struct topic *topic)
{
	topic->waits = false;
	if (topic->watched)
		return;
	topic->watched = true;
	list_add(&vitis->watched, topic);
}

void vitis_set_interest(struct vitis *vitis, u64 id, enum overlay_interest interest)
{
	struct topic *topic = map_get(&vitis->topics, id);

	if (interest == (topic ? topic->interest : INTEREST_NONE))
		return;
	if (!topic)
		topic = topic_new(vitis, id);
	topic->live &= interest == INTEREST_PUBLISH;
	topic->interest = interest;
	topic->routed = vitis->own_known = false;
	friends_rouse(vitis);

	/* At once, so that the route is local from now on, and later to clear the topic away. */
	paths_update(vitis, topic);
	if (!topic->needed)
		vitis_touch(vitis, topic);
}

static bool has_unsent(struct topic *topic)
{
	struct edge_span span = edges_span(&topic->edges);
	const struct edge *edge;

	span_for_each(span, edge) {
		if (edge->queued)
			return true;
	}
	return false;
}

static void clear_away(struct vitis *vitis, struct topic *topic)
{
	if (!topic->profile && !topic->border && topic->version && !profile_retract(vitis, topic))
		vitis_watch(vitis, topic);
	if (topic->needed || topic->watched)
		return;
	if (has_unsent(topic))
		vitis_watch(vitis, topic);
	else
		topic_free(map_del(&vitis->topics, topic->id));
}

static void reroute(struct vitis *vitis)
{
	struct topic *topic;

	map_for_each(&vitis->topics, topic) {
		const struct link *parent =
			topic->steady ? vitis->node->links.slots[topic->parent_slot] : NULL;

		if (!parent || !link_is_usable(parent) || vitis->node->config.leaf)
			vitis_touch(vitis, topic);
	}
}

void vitis_update(struct vitis *vitis)
{
	struct topic_list *dirty = &vitis->dirty;

	if (vitis->node->links.rerouted)
		reroute(vitis);
	vitis->node->links.relinked |= vitis->node->links.rerouted;
	vitis->regrouped |= vitis->node->links.regrouped;
	vitis->node->links.rerouted = vitis->node->links.regrouped = false;
	for (u32 i = 0; i < dirty->count; i++) {
		struct topic *topic = dirty->topics[i];

		topic->dirty = false;
		paths_update(vitis, topic);
		clear_away(vitis, topic);
	}
	dirty->count = 0;
}

void vitis_round(struct vitis *vitis)
{
	struct topic *topic;
	u32 kept = 0;

	if (vitis->regrouped ||
	    (vitis->node->links.relinked && vitis->node->round % RELINK_ROUNDS == 0)) {
		vitis->regrouped = vitis->node->links.relinked = false;
		map_for_each(&vitis->topics, topic) {
			topic->relink = true;
			vitis_watch(vitis, topic);
		}
	}
	for (u32 i = 0; i < vitis->watched.count; i++) {
		topic = vitis->watched.topics[i];
		topic->old_rounds += topic->old_rounds < UINT8_MAX;
		topic->overlap_rounds += topic->overlap_rounds < UINT8_MAX;
		if (topic->waits && topic->overlap_rounds < OVERLAP_ROUNDS) {
			vitis->watched.topics[kept++] = topic;
			continue;
		}
		topic->watched = false;
		topic->review = true;
		vitis_touch(vitis, topic);
	}
	vitis->watched.count = kept;
}
