// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/gateway.h"

#include "overlay/ring/small_world.h"

/*
 * A member with no more neighbouring members than this is part of a chain. A hop along a chain
 * gains less than a hop of a lookup would, so all but the first few must lead to a much nearer
 * gateway.
 */
#define CHAIN_NEIGHBOURS 2
#define CHAIN_FREE_HOPS 2

/* A lookup moves to another link only if that link is so many times nearer the topic's id. */
#define NEARER_FACTOR 2

/* What a member's proposal must meet for that member to become the parent. */
struct proposal_limits {
	u32 nearer_than;	 /* the gateway's distance from the topic's id */
	unsigned int max_hops;	 /* from that member to its gateway */
	unsigned int hop_factor; /* divides `nearer_than` for each hop past the free ones */
};

/* The limits within which a member follows another's gateway (Algorithm 5, line 10). */
static struct proposal_limits follow_limits(const struct vitis *vitis,
					    const struct vitis_topic *topic, u32 own_distance)
{
	unsigned int members = 0;
	const struct edge *edge;

	edges_for_each(&topic->edges, edge)
		members += !!(edge->theirs & EDGE_MEMBER);
	return (struct proposal_limits){
		.nearer_than = own_distance,
		.max_hops = vitis->rules.gateway_hops - 2,
		.hop_factor = members <= CHAIN_NEIGHBOURS ? vitis->rules.chain_factor : 1,
	};
}

static bool meets(const struct edge *edge, struct proposal_limits limits)
{
	for (unsigned int hop = CHAIN_FREE_HOPS; limits.hop_factor > 1 && hop <= edge->hops; hop++)
		limits.nearer_than /= limits.hop_factor;
	return edge->gateway < limits.nearer_than && edge->hops <= limits.max_hops;
}

/* Lower is better: the nearest gateway, then the fewest hops to it. The parent wins a tie. */
static u64 rank(const struct vitis *vitis, const struct edge *edge)
{
	unsigned int handicap = edge_is_parent(edge) ? 0 : 2 * vitis->rules.parent_slack_hops + 1;

	return (u64)edge->gateway << 8 | (2 * edge->hops + handicap);
}

static bool may_be_parent(const struct vitis *vitis, const struct vitis_topic *topic,
			  const struct edge *edge)
{
	bool is_child = (edge->theirs & (EDGE_JOIN | EDGE_OLD)) == EDGE_JOIN;

	if (!edge_enters_cluster(vitis, edge) || is_child)
		return false;

	/* A node that gets the topic's events does not move to a member that gets none yet. */
	if (topic->profile & EDGE_READY && !(edge->theirs & EDGE_READY) && !edge_is_parent(edge))
		return false;
	return link_is_usable(edge_link(vitis, edge));
}

static const struct edge *best_proposal(const struct vitis *vitis, const struct vitis_topic *topic,
					const struct edge *only, struct proposal_limits limits)
{
	const struct edge *edge, *best = NULL;

	edges_for_each(&topic->edges, edge) {
		if ((!only || edge == only) && meets(edge, limits) &&
		    (!best || rank(vitis, edge) < rank(vitis, best)) &&
		    may_be_parent(vitis, topic, edge))
			best = edge;
	}
	return best;
}

/*
 * Takes a neighbouring member as the parent, either to follow its gateway or to end the lookup
 * there. If `only` is given, no other edge is considered. Returns false if no member will do.
 */
static bool choose_member(const struct vitis *vitis, const struct vitis_topic *topic,
			  const struct edge *only, const struct path_demand *demand,
			  struct parent_choice *choice)
{
	const struct edge *edge = NULL;

	/* A detour leads away from the topic's id, so a proposal might lead back to its start. */
	if (demand->detour)
		return false;
	if (demand->member)
		edge = best_proposal(vitis, topic, only,
				     follow_limits(vitis, topic, choice->gateway));
	if (edge) {
		choice->gateway = edge->gateway;
		choice->hops = edge->hops + 1;
	} else {
		struct proposal_limits to_stop = {
			.nearer_than = (u32)(choice->gateway * gateway_stop_ratio(vitis, demand)),
			.max_hops = EDGE_MAX_HOPS,
			.hop_factor = 1,
		};

		edge = best_proposal(vitis, topic, only, to_stop);
	}
	if (edge)
		choice->parent = edge_link(vitis, edge);
	return edge;
}

static const struct edge *parent_edge(const struct vitis_topic *topic)
{
	const struct edge *edge;

	edges_for_each(&topic->edges, edge) {
		if (edge_is_parent(edge))
			return edge;
	}
	return NULL;
}

static bool leads_nearer(const struct vitis *vitis, const struct vitis_topic *topic,
			 const struct edge *edge)
{
	const struct link *link = edge_link(vitis, edge);

	return link_is_usable(link) && ring_distance(link->contact.id, topic->id) <
					       ring_distance(vitis->node->self.id, topic->id);
}

/*
 * Of the borders of other sites, the one nearest the topic's id. The sites that want a topic thus
 * form a star. Only its centre looks up the rendezvous node, and that path is muted since no other
 * joins it. A path with no subscriber on it cannot close a loop, so it may lead away from the id.
 */
static struct link *nearest_border(const struct vitis *vitis, const struct vitis_topic *topic,
				   const struct path_demand *demand)
{
	u64 least = demand->wants ? ring_distance(vitis->node->self.id, topic->id) : UINT64_MAX;
	struct link *best = NULL;
	const struct edge *edge;

	edges_for_each(&topic->edges, edge) {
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
static bool is_worth_keeping(const struct vitis *vitis, const struct vitis_topic *topic,
			     const struct link *held, const struct link *best)
{
	return link_class(vitis->node, held) == HOP_LOCAL &&
	       (!topic->relink ||
		ring_distance(best->contact.id, topic->id) >
			ring_distance(held->contact.id, topic->id) / NEARER_FACTOR);
}

/* The next step of a lookup, or NULL if no link leads nearer the topic's id. */
static struct link *next_hop(const struct vitis *vitis, const struct vitis_topic *topic,
			     const struct path_demand *demand)
{
	const struct edge *parent = topic->hops ? NULL : parent_edge(topic);
	struct link *best = sites_next_hop(vitis->node, topic->id);

	if (parent && leads_nearer(vitis, topic, parent) &&
	    is_worth_keeping(vitis, topic, edge_link(vitis, parent), best))
		return edge_link(vitis, parent);
	if (vitis->node->sites.several && !(best && link_class(vitis->node, best) == HOP_LOCAL))
		return nearest_border(vitis, topic, demand) ?: best;
	return best;
}

struct parent_choice gateway_choose(const struct vitis *vitis, const struct vitis_topic *topic,
				    const struct path_demand *demand)
{
	struct parent_choice choice = { .gateway = demand->gateway, .detour = demand->detour };
	const struct edge *parent = parent_edge(topic);
	const struct node *node = vitis->node;

	if (node->config.leaf)
		return (struct parent_choice){ .parent = leaf_parent(node), .gateway = NO_GATEWAY };

	/* A member starts by proposing itself as the gateway (Algorithm 5, line 3). */
	if (demand->member)
		choice.gateway = (u32)(ring_distance(node->self.id, topic->id) >> 32);

	/* Without small-world links, a node would build long paths that are soon torn down. */
	if (!node->small_world->navigable)
		return choice;

	/* Between reviews a parent that still works stays, unless it is slow or in another site. */
	if (!topic->in_review && parent && !demand->detour &&
	    link_class(node, edge_link(vitis, parent)) == HOP_LOCAL) {
		if (choose_member(vitis, topic, parent, demand, &choice))
			return choice;
		if (!topic->hops && leads_nearer(vitis, topic, parent)) {
			choice.parent = edge_link(vitis, parent);
			return choice;
		}
	}
	if (choose_member(vitis, topic, NULL, demand, &choice) || node->config.rules.no_relays)
		return choice;
	if (!demand->detour)
		choice.parent = next_hop(vitis, topic, demand);

	/* No link leads nearer the id, but the path of a tunnel may. */
	if (!choice.parent) {
		choice.parent = relay_next_hop(node, topic->id);
		choice.detour = true;
	}
	return choice;
}
