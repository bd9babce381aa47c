// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/vitis.h"

#include "overlay/vitis/friends.h"
#include "overlay/vitis/paths.h"
#include "overlay/vitis/profile.h"

/* New links may shorten paths. Links come and go, so paths are checked only this often. */
#define RELINK_ROUNDS 8

static const struct vitis_rules daemon_rules = {
	.friends_round = friends_round,

	/*
	 * More than the paper's 5. Two gateways in one cluster put their members far apart on the
	 * tree, which matters here as the cluster is not flooded.
	 */
	.gateway_hops = 8,
	.chain_factor = 3,
	.parent_slack_hops = 0,

	/*
	 * A higher ratio saves relays, but where subscriptions have little in common it makes more
	 * hops than the published rules.
	 */
	.stop_ratio = 0.25,
	.member_use = HOP_SPARE,
	.clusters = true,
	.relays_serve_members = true,
	.mutes_paths = true,
};

void vitis_init(struct vitis *vitis, struct node *node, struct route_table *routes)
{
	node->vitis = vitis;
	vitis->node = node;
	vitis->routes = routes;
	vitis->rules = daemon_rules;
	if (node->config.rules.tune_vitis)
		node->config.rules.tune_vitis(&vitis->rules);
	node->links.user = &profile_link_user;
	TAILQ_INIT(&vitis->log);
}

void vitis_set_interest(struct vitis *vitis, u64 id, enum overlay_interest interest)
{
	struct vitis_topic *topic = map_get(&vitis->topics, id);

	if (interest == (topic ? topic->interest : INTEREST_NONE))
		return;
	if (!topic)
		topic = topics_add(vitis, id);
	topic->live &= interest == INTEREST_PUBLISH;
	topic->interest = interest;
	topic->route_current = vitis->own_known = false;
	friends_reset_backoff(vitis);

	/* Update now, so that the route delivers locally at once. Freeing waits for a run. */
	paths_update(vitis, topic);
	if (!topic->needed)
		topic_mark_dirty(vitis, topic);
}

static bool has_unsent(const struct vitis_topic *topic)
{
	const struct edge *edge;

	edges_for_each(&topic->edges, edge) {
		if (edge->queued)
			return true;
	}
	return false;
}

/* A topic that is no longer needed stays until every neighbour has been told so. */
static void remove_if_unused(struct vitis *vitis, struct vitis_topic *topic)
{
	if (!topic->profile && !topic->border && topic->version && !profile_retract(vitis, topic))
		topic_review_later(vitis, topic);
	if (topic->needed || topic->review_queued)
		return;
	if (has_unsent(topic))
		topic_review_later(vitis, topic);
	else
		topics_remove(vitis, topic);
}

/* After a change of links, marks every topic as dirty that has no stable, working parent. */
static void mark_unstable(struct vitis *vitis)
{
	struct vitis_topic *topic;

	map_for_each(&vitis->topics, topic) {
		const struct link *parent =
			topic->stable_parent ? vitis->node->links.slots[topic->parent_slot] : NULL;

		if (!parent || !link_is_usable(parent) || vitis->node->config.leaf)
			topic_mark_dirty(vitis, topic);
	}
}

void vitis_update(struct vitis *vitis)
{
	struct links *links = &vitis->node->links;
	struct topic_list *dirty = &vitis->dirty;

	if (links->rerouted)
		mark_unstable(vitis);
	links->relinked |= links->rerouted;
	vitis->regrouped |= links->regrouped;
	links->rerouted = links->regrouped = false;
	for (u32 i = 0; i < dirty->count; i++) {
		struct vitis_topic *topic = dirty->topics[i];

		topic->dirty = false;
		paths_update(vitis, topic);
		remove_if_unused(vitis, topic);
	}
	dirty->count = 0;
}

void vitis_round(struct vitis *vitis)
{
	struct links *links = &vitis->node->links;
	struct vitis_topic *topic;
	u32 kept = 0;

	if (vitis->regrouped || (links->relinked && vitis->node->round % RELINK_ROUNDS == 0)) {
		vitis->regrouped = links->relinked = false;
		map_for_each(&vitis->topics, topic) {
			topic->relink = true;
			topic_review_later(vitis, topic);
		}
	}
	for (u32 i = 0; i < vitis->to_review.count; i++) {
		topic = vitis->to_review.topics[i];
		topic->old_rounds += topic->old_rounds < UINT8_MAX;
		topic->overlap_rounds += topic->overlap_rounds < UINT8_MAX;
		if (topic->awaits_overlap && topic->overlap_rounds < OVERLAP_ROUNDS) {
			vitis->to_review.topics[kept++] = topic;
			continue;
		}
		topic->review_queued = false;
		topic->in_review = true;
		topic_mark_dirty(vitis, topic);
	}
	vitis->to_review.count = kept;
}
