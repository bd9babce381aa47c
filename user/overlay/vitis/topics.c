// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/topics.h"

#include <stdlib.h>

static void topic_free(struct vitis_topic *topic)
{
	edges_free(&topic->edges);
	free(topic);
}

void topics_remove(struct vitis *vitis, struct vitis_topic *topic)
{
	topic_free(map_del(&vitis->topics, topic->id));
}

void topics_free(struct vitis *vitis)
{
	struct vitis_topic *topic;

	map_for_each(&vitis->topics, topic)
		topic_free(topic);
	map_clear(&vitis->topics);
	free(vitis->own.topics);
	free(vitis->dirty.topics);
	free(vitis->to_review.topics);
	member_index_free(&vitis->members);
}

struct vitis_topic *topics_add(struct vitis *vitis, u64 id)
{
	struct vitis_topic *topic = xcalloc(1, sizeof(*topic));
	u8 slots[MAX_LINKS];
	unsigned int n = member_index_find(&vitis->members, id, slots);

	for (unsigned int i = 0; i < n; i++)
		edges_get(&topic->edges, slots[i])->theirs = EDGE_MEMBER;
	n = member_index_find(&vitis->members, border_key(id), slots);
	for (unsigned int i = 0; i < n; i++)
		edges_get(&topic->edges, slots[i])->theirs |= EDGE_BORDER;
	topic->id = id;
	topic->gateway = NO_GATEWAY;
	map_put(&vitis->topics, id, topic);
	return topic;
}

struct vitis_topic *topics_get_relayed(struct vitis *vitis, u64 id)
{
	struct vitis_topic *topic = map_get(&vitis->topics, id);

	if (topic)
		return topic;
	if (vitis->topics.count < OVERLAY_MAX_RELAYED)
		return topics_add(vitis, id);
	vitis->node->stats.topics_refused++;
	return NULL;
}

static void list_add(struct topic_list *list, struct vitis_topic *topic)
{
	if (list->count == list->size) {
		list->size = MAX(2 * list->size, 32);
		list->topics =
			xreallocarray(list->topics, list->size, sizeof(struct vitis_topic *));
	}
	list->topics[list->count++] = topic;
}

const struct topic_list *topics_own(struct vitis *vitis)
{
	struct vitis_topic *topic;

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

void topic_mark_dirty(struct vitis *vitis, struct vitis_topic *topic)
{
	if (topic->dirty)
		return;
	topic->dirty = true;
	list_add(&vitis->dirty, topic);
	node_wake(vitis->node);
}

void topic_review_later(struct vitis *vitis, struct vitis_topic *topic)
{
	topic->awaits_overlap = false;
	if (topic->review_queued)
		return;
	topic->review_queued = true;
	list_add(&vitis->to_review, topic);
}
