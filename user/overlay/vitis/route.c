// SPDX-License-Identifier: BSD-2-Clause
/*
 * A topic's route. The paper floods each cluster (section III-C). Here an event follows the tree of
 * parents, and the other links to members are spares. A few of those are used after all, where they
 * save many hops: each costs an event about two more copies.
 */
#include <limits.h>

#include "overlay/vitis/vitis.h"

/* A node with more spares than this is in a dense cluster, whose border has a great many links. */
#define MAX_BRIDGES 2

#define MAX_SHORTCUTS 2
#define SHORTCUT_SAVES_HOPS 3

/* The uses are worked out beside the edges, which hold those of the route as it was last written.
 */
struct plan {
	struct edge *edges;
	unsigned int n_edges;
	u8 uses[MAX_LINKS];
};

static bool is_on_tree(const struct edge *edge)
{
	return (edge->mine & EDGE_JOIN && !(edge->theirs & EDGE_MUTE)) || edge->theirs & EDGE_WANTS;
}

/* A relay or a publisher beside a member can hand it data too, which saves hops and no relay. */
static bool reaches_members(const struct overlay_rules *rules, const struct topic *topic)
{
	return !rules->no_clusters && (topic->profile || (topic->needed && !rules->full_lookups));
}

static u8 plain_use(const struct node *node, const struct topic *topic, const struct edge *edge)
{
	const struct overlay_rules *rules = &node->config.rules;

	if (is_on_tree(edge))
		return HOP_TREE;
	if (!(edge->theirs & EDGE_MEMBER) || !reaches_members(rules, topic) || node->sites.slow)
		return NO_HOP;
	return rules->flooding ? HOP_TREE : HOP_SPARE;
}

/* Whether this node, or a member that it sends every event to, follows the gateway. */
static bool reaches_gateway(const struct plan *plan, const struct topic *topic, u32 gateway)
{
	for (unsigned int i = 0; i < plan->n_edges; i++) {
		if (plan->uses[i] == HOP_TREE && plan->edges[i].theirs & EDGE_MEMBER &&
		    plan->edges[i].gateway == gateway)
			return true;
	}
	return topic->profile && topic->gateway == gateway;
}

/*
 * The tree joins the members of two gateways by way of relay paths, which a bridge cuts short. A
 * member that has not been fed is still looking for its gateway.
 */
static void add_bridges(struct plan *plan, const struct topic *topic)
{
	for (unsigned int i = 0; i < plan->n_edges; i++) {
		const struct edge *edge = &plan->edges[i];

		if (plan->uses[i] == HOP_SPARE && edge->theirs & EDGE_READY &&
		    !reaches_gateway(plan, topic, edge->gateway))
			plan->uses[i] = HOP_TREE;
	}
}

/* A node's gateway and its hops from there. A publisher that is no member is below its parent. */
struct depth {
	u32 gateway;
	unsigned int hops;
};

static struct depth own_depth(const struct plan *plan, const struct topic *topic)
{
	if (topic->profile)
		return (struct depth){ topic->gateway, topic->hops };
	for (const struct edge *edge = plan->edges; edge < plan->edges + plan->n_edges; edge++) {
		if (edge_is_parent(edge) && edge->theirs & EDGE_MEMBER)
			return (struct depth){ edge->gateway, edge->hops + 1 };
	}
	return (struct depth){ .gateway = NO_GATEWAY };
}

/*
 * Lower is better, and UINT_MAX is not worth its copies. A member of another gateway is the
 * farthest on the tree, and one that is near its gateway has the most members behind it.
 */
static unsigned int shortcut_rank(const struct edge *edge, struct depth own)
{
	if (!(edge->theirs & EDGE_READY))
		return UINT_MAX;
	if (edge->gateway != own.gateway)
		return edge->hops;
	if (own.hops + edge->hops < 1 + SHORTCUT_SAVES_HOPS)
		return UINT_MAX;
	return EDGE_MAX_HOPS + 1 + edge->hops;
}

static void add_shortcuts(struct plan *plan, struct depth own)
{
	for (unsigned int n = 0; n < MAX_SHORTCUTS; n++) {
		unsigned int least = UINT_MAX, best = 0;

		for (unsigned int i = 0; i < plan->n_edges; i++) {
			unsigned int rank = shortcut_rank(&plan->edges[i], own);

			if (plan->uses[i] == HOP_SPARE && rank < least) {
				least = rank;
				best = i;
			}
		}
		if (least == UINT_MAX)
			return;
		plan->uses[best] = HOP_SHORTCUT;
	}
}

/* A busy stream goes straight from where it leaves a site to each border, and not by the centre. */
static void add_borders(struct plan *plan)
{
	for (unsigned int i = 0; i < plan->n_edges; i++) {
		if (plan->uses[i] == NO_HOP && plan->edges[i].theirs & EDGE_BORDER)
			plan->uses[i] = HOP_SPARE;
	}
}

static void make_plan(struct plan *plan, const struct node *node, struct topic *topic)
{
	unsigned int spares = 0;

	plan->edges = edges_span(&topic->edges).first;
	plan->n_edges = topic->edges.count;
	for (unsigned int i = 0; i < plan->n_edges; i++) {
		plan->uses[i] = plain_use(node, topic, &plan->edges[i]);
		spares += plan->uses[i] == HOP_SPARE;
	}
	if (spares <= MAX_BRIDGES)
		add_bridges(plan, topic);
	if (spares && topic->interest)
		add_shortcuts(plan, own_depth(plan, topic));
	if (topic->way_out)
		add_borders(plan);
}

void route_write(struct vitis *vitis, struct topic *topic)
{
	u64 refused = vitis->routes->refused;
	struct next_hop hops[MAX_LINKS];
	size_t n_hops = 0;
	struct plan plan;

	make_plan(&plan, vitis->node, topic);
	for (unsigned int i = 0; i < plan.n_edges; i++) {
		topic->routed &= plan.uses[i] == plan.edges[i].use;
		plan.edges[i].use = plan.uses[i];
	}
	if (topic->routed)
		return;
	for (const struct edge *edge = plan.edges; edge < plan.edges + plan.n_edges; edge++) {
		if (edge->use != NO_HOP)
			hops[n_hops++] = (struct next_hop){ edge_link(vitis, edge)->contact.epoch,
							    edge->use };
	}
	routes_set_mesh(vitis->routes, (struct route_key){ topic->id, 0 }, hops, n_hops,
			topic->interest == INTEREST_SUBSCRIBE);
	topic->routed = vitis->routes->refused == refused;
}
