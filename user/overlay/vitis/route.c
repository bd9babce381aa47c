// SPDX-License-Identifier: BSD-2-Clause
/*
 * A topic's route. The paper floods each cluster (section III-C). Here an event follows the tree of
 * parents, and the other links to members are spares.
 */
#include "overlay/vitis/vitis.h"

static bool is_on_tree(const struct edge *edge)
{
	bool muted = edge->mine & EDGE_WANTS && edge->theirs & EDGE_MUTE;

	return (edge->mine & EDGE_JOIN && !muted) || edge->theirs & EDGE_WANTS;
}

/* A relay or a publisher beside a member can hand it data too, which saves hops and no relay. */
static bool reaches_members(const struct overlay_rules *rules, const struct topic *topic)
{
	return !rules->no_clusters && (topic->profile || (topic->needed && !rules->full_lookups));
}

static u8 use_of(const struct overlay_rules *rules, const struct topic *topic,
		 const struct edge *edge)
{
	if (is_on_tree(edge))
		return HOP_TREE;
	if (!(edge->theirs & EDGE_MEMBER) || !reaches_members(rules, topic))
		return NO_HOP;
	return rules->flooding ? HOP_TREE : HOP_SPARE;
}

void route_write(struct vitis *vitis, struct topic *topic)
{
	struct edge_span span = edges_span(&topic->edges);
	u64 refused = vitis->routes->refused;
	struct next_hop hops[MAX_LINKS];
	struct edge *edge;
	size_t n_hops = 0;

	span_for_each(span, edge) {
		u8 use = use_of(&vitis->node.config.rules, topic, edge);

		topic->routed &= use == edge->use;
		edge->use = use;
	}
	if (topic->routed)
		return;
	span_for_each(span, edge) {
		if (edge->use != NO_HOP)
			hops[n_hops++] = (struct next_hop){ edge_link(vitis, edge)->contact.epoch,
							    edge->use };
	}
	routes_set_mesh(vitis->routes, (struct route_key){ topic->id, 0 }, hops, n_hops,
			topic->interest == INTEREST_SUBSCRIBE);
	topic->routed = vitis->routes->refused == refused;
}
