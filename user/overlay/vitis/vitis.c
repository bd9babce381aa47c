// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/vitis.h"

#include <stdlib.h>

/* Relaying for others never takes the room of the node's own interests. */
#define MAX_RELAYED (VINE_MAX_ROUTES - 2 * VINE_MAX_SUBSCRIPTIONS)

void vitis_init(struct vitis *vitis, struct route_table *routes)
{
	vitis->routes = routes;
	vitis->node.links.user = &profile_link_user;
	TAILQ_INIT(&vitis->log);
}

void vitis_free(struct vitis *vitis)
{
	struct topic *topic;

	map_for_each(&vitis->topics, topic)
		free(topic);
	map_clear(&vitis->topics);
	edges_free(&vitis->edges);
}

static struct topic *topic_new(struct vitis *vitis, u64 id)
{
	struct topic *topic = xcalloc(1, sizeof(*topic));

	topic->id = id;
	topic->gateway = NO_GATEWAY;
	map_put(&vitis->topics, id, topic);
	return topic;
}

void vitis_touch(struct vitis *vitis, struct topic *topic)
{
	if (topic->dirty)
		return;
	topic->dirty = true;
	topic->next_dirty = vitis->dirty;
	vitis->dirty = topic;
	node_wake(&vitis->node);
}

struct topic *vitis_relay(struct vitis *vitis, u64 id)
{
	struct topic *topic = map_get(&vitis->topics, id);

	if (topic)
		return topic;
	if (vitis->topics.count < MAX_RELAYED)
		return topic_new(vitis, id);
	vitis->node.stats.topics_refused++;
	return NULL;
}

void vitis_watch(struct vitis *vitis, struct topic *topic)
{
	if (topic->watched)
		return;
	topic->watched = true;
	topic->next_watched = vitis->watched;
	vitis->watched = topic;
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
	friends_rouse(vitis);

	/* At once, so that the route is local from now on, and later to clear the topic away. */
	paths_update(vitis, topic);
	if (!topic->needed)
		vitis_touch(vitis, topic);
}

static void clear_away(struct vitis *vitis, struct topic *topic)
{
	if (topic->version && !topic->profile && !profile_retract(vitis, topic))
		vitis_watch(vitis, topic);
	if (!topic->needed && !topic->watched)
		free(map_del(&vitis->topics, topic->id));
}

static void reroute(struct vitis *vitis)
{
	struct topic *topic;

	map_for_each(&vitis->topics, topic) {
		const struct link *parent =
			topic->steady ? vitis->node.links.slots[topic->parent_slot] : NULL;

		if (!parent || !link_is_usable(parent) || vitis->node.config.leaf)
			vitis_touch(vitis, topic);
		else
			vitis_watch(vitis, topic);
	}
}

void vitis_update(struct vitis *vitis)
{
	struct topic *topic;

	if (vitis->node.links.rerouted)
		reroute(vitis);
	vitis->node.links.rerouted = false;
	while ((topic = vitis->dirty)) {
		vitis->dirty = topic->next_dirty;
		topic->dirty = false;
		paths_update(vitis, topic);
		clear_away(vitis, topic);
	}
}

void vitis_round(struct vitis *vitis)
{
	struct topic *topic;

	while ((topic = vitis->watched)) {
		vitis->watched = topic->next_watched;
		topic->watched = false;
		topic->review = true;
		topic->old_rounds += topic->old_rounds < UINT8_MAX;
		topic->overlap_rounds += topic->overlap_rounds < UINT8_MAX;
		vitis_touch(vitis, topic);
	}
}
