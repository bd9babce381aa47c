// SPDX-License-Identifier: BSD-2-Clause
/*
 * Gateway election (Algorithm 5) and the lookup, as one choice: the node's parent for a topic.
 *
 * Each step to a parent lowers the gateway's distance, or else the hops to it, or else the node's
 * own distance. So parents form no loop, and all chains of them end on the rendezvous node.
 */
#include "overlay/vitis/vitis.h"

#include "overlay/ring/small_world.h"

/*
 * A gateway is fewer hops away than this, which is the paper's d. A tree does better with a higher
 * one, as the members of two gateways that share a cluster are far apart on it.
 */
#define FLOOD_GATEWAY_HOPS 5
#define TREE_GATEWAY_HOPS 8

/*
 * Where members form a chain, each hop along it gains less than a hop of a lookup would. So past
 * the first few, each must be paid for by a gateway that is so many times nearer.
 */
#define CHAIN_NEIGHBOURS 2
#define CHAIN_FREE_HOPS 2
#define CHAIN_FACTOR 3

/*
 * How much nearer a member's gateway must be for a lookup to end there. Being more generous saves
 * relays, but where subscriptions have little in common it makes more hops than the published
 * rules.
 */
#define STOP_FACTOR 4

#define NEARER_FACTOR 2

/* What a member must offer to become the parent. */
struct terms {
	u32 nearer_than;
	unsigned int max_hops; /* from that member to its gateway */
	bool in_chain;
};

static struct terms terms_to_follow(const struct vitis *vitis, struct edge_span span, u32 distance)
{
	unsigned int members = 0;
	const struct edge *edge;

	if (vitis->node->config.rules.flooding)
		return (struct terms){ distance, FLOOD_GATEWAY_HOPS - 2, false };
	span_for_each(span, edge)
		members += !!(edge->theirs & EDGE_MEMBER);
	return (struct terms){ distance, TREE_GATEWAY_HOPS - 2, members <= CHAIN_NEIGHBOURS };
}

static bool meets(const struct edge *edge, struct terms terms)
{
	for (unsigned int hops = CHAIN_FREE_HOPS; terms.in_chain && hops <= edge->hops; hops++)
		terms.nearer_than /= CHAIN_FACTOR;
	return edge->gateway < terms.nearer_than && edge->hops <= terms.max_hops;
}

/*
 * Lower is better, and the parent wins a tie. Where events are flooded, depth costs them nothing
 * and a change of it is news for the whole cluster, so the parent also wins if one hop deeper.
 */
static u64 rank(const struct vitis *vitis, const struct edge *edge)
{
	unsigned int handicap = vitis->node->config.rules.flooding ? 3 : 1;

	return (u64)edge->gateway << 8 | (2 * edge->hops + (edge_is_parent(edge) ? 0 : handicap));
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
					struct edge_span span, struct terms terms)
{
	const struct edge *edge, *best = NULL;

	span_for_each(span, edge) {
		if (meets(edge, terms) && (!best || rank(vitis, edge) < rank(vitis, best)) &&
		    is_eligible(vitis, topic, edge))
			best = edge;
	}
	return best;
}

/* Follows a member's gateway, or else ends the lookup at that member. False if none will do. */
static bool adopt(const struct vitis *vitis, const struct topic *topic, struct edge_span span,
		  const struct demand *demand, struct terms to_follow, struct choice *choice)
{
	const struct overlay_rules *rules = &vitis->node->config.rules;
	const struct edge *edge = NULL;

	/* A detour leads away from the topic's id, so a proposal might lead back to its start. */
	if (demand->detour || rules->no_clusters)
		return false;
	if (demand->member)
		edge = best_proposal(vitis, topic, span, to_follow);
	if (edge) {
		choice->gateway = edge->gateway;
		choice->hops = edge->hops + 1;
	} else if (!rules->full_lookups || !demand->wants) {
		struct terms to_stop = { .nearer_than = choice->gateway /
							(demand->wants ? STOP_FACTOR : 1),
					 .max_hops = EDGE_MAX_HOPS };

		edge = best_proposal(vitis, topic, span, to_stop);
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
					       ring_distance(vitis->node->self.id, topic->id);
}

/*
 * The border of another site that is nearest the topic's id. So the sites that want a topic form a
 * star, and only its centre looks up the rendezvous node, on a path that is muted as it is alone.
 * A path that leads to no subscriber is nobody's parent, and may as well go away from the id.
 */
static struct link *nearest_border(const struct vitis *vitis, const struct topic *topic,
				   struct edge_span span, const struct demand *demand)
{
	u64 least = demand->wants ? ring_distance(vitis->node->self.id, topic->id) : UINT64_MAX;
	struct link *best = NULL;
	const struct edge *edge;

	span_for_each(span, edge) {
		struct link *link = edge_link(vitis, edge);
		u64 distance = ring_distance(link->contact.id, topic->id);

		if (edge->theirs & EDGE_BORDER && link_is_usable(link) && distance < least) {
			best = link;
			least = distance;
		}
	}
	return best;
}

/* Moving a path costs a new chain of relays, so the parent stays unless a link is far nearer. */
static bool is_worth_keeping(const struct vitis *vitis, const struct topic *topic,
			     const struct link *held, const struct link *best)
{
	return link_class(vitis->node, held) == HOP_LOCAL &&
	       (!topic->relink ||
		ring_distance(best->contact.id, topic->id) >
			ring_distance(held->contact.id, topic->id) / NEARER_FACTOR);
}

static struct link *next_hop(const struct vitis *vitis, const struct topic *topic,
			     struct edge_span span, const struct demand *demand)
{
	const struct edge *parent = topic->hops ? NULL : parent_edge(span);
	struct link *best = sites_next_hop(vitis->node, topic->id);

	if (parent && leads_on(vitis, topic, parent) &&
	    is_worth_keeping(vitis, topic, edge_link(vitis, parent), best))
		return edge_link(vitis, parent);
	if (vitis->node->sites.several && !(best && link_class(vitis->node, best) == HOP_LOCAL))
		return nearest_border(vitis, topic, span, demand) ?: best;
	return best;
}

struct choice gateway_choose(const struct vitis *vitis, const struct topic *topic,
			     struct edge_span span, const struct demand *demand)
{
	struct choice choice = { .gateway = demand->gateway, .detour = demand->detour };
	const struct node *node = vitis->node;
	struct edge *parent = parent_edge(span);
	struct terms to_follow = { 0 };

	if (node->config.leaf)
		return (struct choice){ .parent = leaf_parent(node), .gateway = NO_GATEWAY };
	if (demand->member) {
		choice.gateway = (u32)(ring_distance(node->self.id, topic->id) >> 32);
		to_follow = terms_to_follow(vitis, span, choice.gateway);
	}

	/* A node without its place would only build long paths that are soon torn down. */
	if (!node->small_world->navigable)
		return choice;

	/* Only a review gives up a parent that works for a better member, unless it is far or slow.
	 */
	if (!topic->review && parent && !demand->detour &&
	    link_class(node, edge_link(vitis, parent)) == HOP_LOCAL) {
		if (adopt(vitis, topic, (struct edge_span){ parent, parent + 1 }, demand, to_follow,
			  &choice))
			return choice;
		if (!topic->hops && leads_on(vitis, topic, parent)) {
			choice.parent = edge_link(vitis, parent);
			return choice;
		}
	}
	if (adopt(vitis, topic, span, demand, to_follow, &choice) || node->config.rules.no_relays)
		return choice;
	if (!demand->detour)
		choice.parent = next_hop(vitis, topic, span, demand);
	if (!choice.parent) {
		choice.parent = relay_next_hop(node, topic->id);
		choice.detour = true;
	}
	return choice;
}
