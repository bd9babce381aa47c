// SPDX-License-Identifier: BSD-2-Clause
/*
 * Gateway election (Algorithm 5) and the lookup, as one choice: the node's parent for a topic.
 *
 * Each step to a parent lowers the gateway's distance, or else the hops to it, or else the node's
 * own distance. So parents form no loop, and all chains of them end on the rendezvous node.
 */
#include "overlay/vitis/vitis.h"

/*
 * The paper's d, and how much nearer a member's gateway must be for a lookup to end there. Being
 * more generous with either saves relays, but where subscriptions have little in common it makes
 * long chains, and more hops than the published rules.
 */
#define GATEWAY_HOPS 5
#define STOP_FACTOR 4

#define NEARER_FACTOR 2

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

/* Follows a member's gateway, or else ends the lookup at that member. False if none will do. */
static bool adopt(const struct vitis *vitis, const struct topic *topic, struct edge_span span,
		  const struct demand *demand, struct choice *choice)
{
	const struct overlay_rules *rules = &vitis->node.config.rules;
	const struct edge *edge = NULL;

	/* A detour leads away from the topic's id, so a proposal might lead back to its start. */
	if (demand->detour || rules->no_clusters)
		return false;
	if (demand->member)
		edge = best_proposal(vitis, topic, span, choice->gateway, GATEWAY_HOPS - 1);
	if (edge) {
		choice->gateway = edge->gateway;
		choice->hops = edge->hops + 1;
	} else if (!rules->full_lookups || !demand->wants) {
		edge = best_proposal(vitis, topic, span,
				     choice->gateway / (demand->wants ? STOP_FACTOR : 1),
				     EDGE_MAX_HOPS + 1);
	}
	if (edge)
		choice->parent = edge_link(vitis, edge);
	return edge;
}

static struct edge *parent_edge(struct edge_span span)
{
	struct edge *edge;

	span_for_each(span, edge) {
		if (edge_is_parent(edge))
			return edge;
	}
	return NULL;
}

static bool leads_on(const struct vitis *vitis, const struct topic *topic, const struct edge *edge)
{
	const struct link *link = edge_link(vitis, edge);

	return link_is_usable(link) && ring_distance(link->contact.id, topic->id) <
					       ring_distance(vitis->node.self.id, topic->id);
}

/* Moving a path costs a new chain of relays, so the parent stays unless a link is far nearer. */
static struct link *next_hop(const struct vitis *vitis, const struct topic *topic,
			     const struct edge *parent)
{
	struct link *held, *best;

	if (!parent || !leads_on(vitis, topic, parent))
		return ring_next_hop(&vitis->node, topic->id);
	held = edge_link(vitis, parent);
	best = topic->relink ? ring_next_hop(&vitis->node, topic->id) : held;
	if (ring_distance(best->contact.id, topic->id) >
	    ring_distance(held->contact.id, topic->id) / NEARER_FACTOR)
		return held;
	return best;
}

struct choice gateway_choose(const struct vitis *vitis, const struct topic *topic,
			     struct edge_span span, const struct demand *demand)
{
	struct choice choice = { .gateway = demand->gateway, .detour = demand->detour };
	const struct node *node = &vitis->node;
	struct edge *parent = parent_edge(span);

	if (node->config.leaf)
		return (struct choice){ .parent = leaf_parent(node), .gateway = NO_GATEWAY };
	if (demand->member)
		choice.gateway = (u32)(ring_distance(node->self.id, topic->id) >> 32);

	/* A node without its place would only build long paths that are soon torn down. */
	if (!node->small_world.navigable)
		return choice;

	/* Only a review gives up a parent that works for a better member. */
	if (!topic->review && parent && !demand->detour) {
		if (adopt(vitis, topic, (struct edge_span){ parent, parent + 1 }, demand, &choice))
			return choice;
		if (!topic->hops && leads_on(vitis, topic, parent)) {
			choice.parent = edge_link(vitis, parent);
			return choice;
		}
	}
	if (adopt(vitis, topic, span, demand, &choice) || node->config.rules.no_relays)
		return choice;
	choice.parent = next_hop(vitis, topic, demand->detour || topic->hops ? NULL : parent);
	if (!choice.parent) {
		choice.parent = ring_detour(node, topic->id);
		choice.detour = true;
	}
	return choice;
}
