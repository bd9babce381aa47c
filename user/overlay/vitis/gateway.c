// SPDX-License-Identifier: BSD-2-Clause
/*
 * Gateway election (Algorithm 5) and the lookup, as one choice: the node's parent for a topic.
 *
 * Each step to a parent lowers the gateway's distance, or else the hops to it, or else the node's
 * own distance. So parents form no loop, and all chains of them end on the rendezvous node.
 */
#include "overlay/vitis/vitis.h"

#define DEFAULT_GATEWAY_HOPS 12

/* A change of hops is news for the whole cluster, so the parent stays unless it is clearly worse.
 */
static u64 rank(const struct edge *edge)
{
	return (u64)edge->gateway << 8 | (2 * edge->hops + (edge_is_parent(edge) ? 0 : 3));
}

static bool is_eligible(const struct vitis *vitis, const struct topic *topic,
			const struct edge *edge)
{
	if (!(edge->theirs & EDGE_MEMBER) || (edge->theirs & (EDGE_JOIN | EDGE_OLD)) == EDGE_JOIN)
		return false;

	/* A working path is not given up for a proposal that has none behind it yet. */
	if (topic->profile & EDGE_READY && !(edge->theirs & EDGE_READY) && !edge_is_parent(edge))
		return false;
	return link_is_usable(edge_link(vitis, edge));
}

static const struct edge *best_proposal(const struct vitis *vitis, const struct topic *topic,
					struct edge_span span, u32 nearer_than, unsigned int hops)
{
	const struct edge *edge, *best = NULL;

	span_for_each(span, edge) {
		if (edge->gateway < nearer_than && edge->hops < hops &&
		    (!best || rank(edge) < rank(best)) && is_eligible(vitis, topic, edge))
			best = edge;
	}
	return best;
}

static void look_up(const struct vitis *vitis, const struct topic *topic, struct choice *choice)
{
	choice->parent = ring_next_hop(&vitis->node, topic->id);
	if (choice->parent)
		return;
	choice->parent = ring_detour(&vitis->node, topic->id);
	choice->detour = true;
}

struct choice gateway_choose(const struct vitis *vitis, const struct topic *topic,
			     struct edge_span span, const struct demand *demand)
{
	const struct node *node = &vitis->node;
	const struct overlay_rules *rules = &node->config.rules;
	unsigned int d = rules->gateway_hops ? rules->gateway_hops : DEFAULT_GATEWAY_HOPS;
	struct choice choice = { .gateway = demand->gateway, .detour = demand->detour };
	const struct edge *edge = NULL;

	if (node->config.leaf)
		return (struct choice){ .parent = leaf_parent(node), .gateway = NO_GATEWAY };
	if (demand->member)
		choice.gateway = (u32)(ring_distance(node->self.id, topic->id) >> 32);

	/* A detour leads away from the topic's id, so a proposal might lead back to its start. */
	if (!demand->detour && !rules->no_clusters) {
		if (demand->member)
			edge = best_proposal(vitis, topic, span, choice.gateway,
					     MIN(d, EDGE_MAX_HOPS) - 1);
		if (edge)
			return (struct choice){ edge_link(vitis, edge), edge->gateway,
						edge->hops + 1, false };
		if (!rules->full_lookups || !demand->wants)
			edge = best_proposal(vitis, topic, span, choice.gateway, EDGE_MAX_HOPS + 1);
	}
	if (edge)
		choice.parent = edge_link(vitis, edge);
	else if (!rules->no_relays)
		look_up(vitis, topic, &choice);
	return choice;
}
