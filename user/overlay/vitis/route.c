// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/route.h"

#include <limits.h>

/* A node with more spares than this gets no bridges. Its cluster is dense, and would have many. */
#define MAX_BRIDGES 2

#define MAX_SHORTCUTS 2
#define SHORTCUT_SAVES_HOPS 3

/* The new use of each edge. The edges keep their old uses meanwhile, to show what has changed. */
struct route_draft {
	struct edge *edges;
	unsigned int n_edges;
	u8 uses[MAX_LINKS];
};

static bool is_on_tree(const struct edge *edge)
{
	return (edge->mine & EDGE_JOIN && !(edge->theirs & EDGE_MUTE)) || edge->theirs & EDGE_WANTS;
}

/* A relay or a publisher can hand events to a neighbouring member too, which saves hops. */
static bool serves_members(const struct vitis *vitis, const struct vitis_topic *topic)
{
	return !vitis->node->sites.slow &&
	       (topic->profile || (topic->needed && vitis->rules.relays_serve_members));
}

static u8 plain_use(const struct vitis *vitis, const struct vitis_topic *topic,
		    const struct edge *edge)
{
	if (is_on_tree(edge))
		return HOP_TREE;
	if (edge_enters_cluster(vitis, edge) && serves_members(vitis, topic))
		return vitis->rules.member_use;
	return NO_HOP;
}

/* Whether this node, or a member that it sends every event to, follows the gateway. */
static bool reaches_gateway(const struct route_draft *draft, const struct vitis_topic *topic,
			    u32 gateway)
{
	for (unsigned int i = 0; i < draft->n_edges; i++) {
		if (draft->uses[i] == HOP_TREE && draft->edges[i].theirs & EDGE_MEMBER &&
		    draft->edges[i].gateway == gateway)
			return true;
	}
	return topic->profile && topic->gateway == gateway;
}

/*
 * On the tree, members of different gateways are joined only through relay paths. A bridge is a
 * direct link between them. A member without EDGE_READY may yet change its gateway, so it gets
 * none.
 */
static void add_bridges(struct route_draft *draft, const struct vitis_topic *topic)
{
	for (unsigned int i = 0; i < draft->n_edges; i++) {
		const struct edge *edge = &draft->edges[i];

		if (draft->uses[i] == HOP_SPARE && edge->theirs & EDGE_READY &&
		    !reaches_gateway(draft, topic, edge->gateway))
			draft->uses[i] = HOP_TREE;
	}
}

/* A node's gateway and its hops from there. A publisher that is no member is below its parent. */
struct tree_depth {
	u32 gateway;
	unsigned int hops;
};

static struct tree_depth own_depth(const struct vitis_topic *topic)
{
	const struct edge *edge;

	if (topic->profile)
		return (struct tree_depth){ topic->gateway, topic->hops };
	edges_for_each(&topic->edges, edge) {
		if (edge_is_parent(edge) && edge->theirs & EDGE_MEMBER)
			return (struct tree_depth){ edge->gateway, edge->hops + 1 };
	}
	return (struct tree_depth){ .gateway = NO_GATEWAY };
}

/*
 * Lower is better, and UINT_MAX means that the shortcut is not worth its copies. Members of another
 * gateway come first, as they are the farthest away on the tree. Next, a member that is few hops
 * from its gateway is better, as it has more members below it.
 */
static unsigned int shortcut_rank(const struct edge *edge, struct tree_depth own)
{
	if (!(edge->theirs & EDGE_READY))
		return UINT_MAX;
	if (edge->gateway != own.gateway)
		return edge->hops;
	if (own.hops + edge->hops < 1 + SHORTCUT_SAVES_HOPS)
		return UINT_MAX;
	return EDGE_MAX_HOPS + 1 + edge->hops;
}

/* A shortcut carries only the events that this node publishes itself. */
static void add_shortcuts(struct route_draft *draft, struct tree_depth own)
{
	for (unsigned int n = 0; n < MAX_SHORTCUTS; n++) {
		unsigned int least = UINT_MAX, best = 0;

		for (unsigned int i = 0; i < draft->n_edges; i++) {
			unsigned int rank = shortcut_rank(&draft->edges[i], own);

			if (draft->uses[i] == HOP_SPARE && rank < least) {
				least = rank;
				best = i;
			}
		}
		if (least == UINT_MAX)
			return;
		draft->uses[best] = HOP_SHORTCUT;
	}
}

/* With borders as spares, a busy stream can go straight to each site and skip the star's centre. */
static void add_borders(struct route_draft *draft)
{
	for (unsigned int i = 0; i < draft->n_edges; i++) {
		if (draft->uses[i] == NO_HOP && draft->edges[i].theirs & EDGE_BORDER)
			draft->uses[i] = HOP_SPARE;
	}
}

static void draft_route(struct route_draft *draft, const struct vitis *vitis,
			const struct vitis_topic *topic)
{
	unsigned int spares = 0;

	draft->edges = edges_first(&topic->edges);
	draft->n_edges = topic->edges.count;
	for (unsigned int i = 0; i < draft->n_edges; i++) {
		draft->uses[i] = plain_use(vitis, topic, &draft->edges[i]);
		spares += draft->uses[i] == HOP_SPARE;
	}
	if (spares <= MAX_BRIDGES)
		add_bridges(draft, topic);
	if (spares && topic->interest)
		add_shortcuts(draft, own_depth(topic));
	if (topic->site_exit)
		add_borders(draft);
}

void route_write(struct vitis *vitis, struct vitis_topic *topic)
{
	u64 refused = vitis->routes->refused;
	struct next_hop hops[MAX_LINKS];
	const struct edge *edge;
	size_t n_hops = 0;
	struct route_draft draft;

	draft_route(&draft, vitis, topic);
	for (unsigned int i = 0; i < draft.n_edges; i++) {
		topic->route_current &= draft.uses[i] == draft.edges[i].use;
		draft.edges[i].use = draft.uses[i];
	}
	if (topic->route_current)
		return;
	edges_for_each(&topic->edges, edge) {
		if (edge->use != NO_HOP)
			hops[n_hops++] = (struct next_hop){ edge_link(vitis, edge)->contact.epoch,
							    edge->use };
	}
	routes_set_mesh(vitis->routes, (struct route_key){ topic->id, 0 }, hops, n_hops,
			topic->interest == INTEREST_SUBSCRIBE);
	topic->route_current = vitis->routes->refused == refused;
}
