// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/meshes.h"

#include <stdlib.h>

#include "sim/social/race.h"

#include "sim/social/draws.h"

#define GOSSIPSUB_DEGREE 6

static void meshes_init(struct meshes *m, const struct workload *w)
{
	u32 n = 0;

	*m = (struct meshes){ .w = w };
	m->members = xcalloc(w->n_subscriptions + w->n_topics, sizeof(*m->members));
	m->starts = xcalloc(w->n_topics + 1, sizeof(*m->starts));
	m->degrees = xcalloc(w->n_nodes, sizeof(*m->degrees));
	for (u32 topic = 0; topic < w->n_topics; topic++) {
		u32 count = lists_count(&w->subscribers_of, topic);

		for (u32 i = 0; i < count + w->is_graph; i++, n++) {
			u32 node = i < count ? lists_of(&w->subscribers_of, topic)[i] : topic;

			m->members[n] = (struct mesh_member){ node, topic, .component = n };
		}
		m->starts[topic + 1] = n;
	}
}

void meshes_free(struct meshes *m)
{
	for (u32 i = 0; m->starts && i < m->starts[m->w->n_topics]; i++)
		free(m->members[i].peers);
	free(m->members);
	free(m->starts);
	free(m->degrees);
	map_clear(&m->links);
}

static u32 component_of(struct meshes *m, u32 member)
{
	while (m->members[member].component != member) {
		u32 above = m->members[member].component;

		member = m->members[member].component = m->members[above].component;
	}
	return member;
}

static void add_peer(struct mesh_member *member, u32 peer)
{
	for (u32 i = 0; i < member->n_peers; i++) {
		if (member->peers[i] == peer)
			return;
	}
	member->peers = xreallocarray(member->peers, member->n_peers + 1, sizeof(u32));
	member->peers[member->n_peers++] = peer;
}

/* Makes two members of one topic peers, over a link that their nodes may have already. */
static void graft(struct meshes *m, u32 a, u32 b)
{
	u32 x = m->members[a].node, y = m->members[b].node;
	u64 pair = (u64)MIN(x, y) << 32 | MAX(x, y);

	add_peer(&m->members[a], b);
	add_peer(&m->members[b], a);
	m->members[component_of(m, a)].component = component_of(m, b);
	if (map_get(&m->links, pair))
		return;
	map_put(&m->links, pair, m);
	m->degrees[x]++;
	m->degrees[y]++;
}

/* Three random cycles give each member six peers, or a few less where they overlap. */
static void draw_mesh(struct meshes *m, u32 first, u32 count, struct rng *rng)
{
	u32 *cycle = xcalloc(count, sizeof(*cycle));

	for (int round = 0; round < GOSSIPSUB_DEGREE / 2; round++) {
		draw_order(rng, cycle, count);
		for (u32 i = 0; i < count; i++)
			graft(m, first + cycle[i], first + cycle[(i + 1) % count]);
	}
	free(cycle);
}

void meshes_make_gossipsub(struct meshes *m, const struct workload *w, struct rng *rng)
{
	meshes_init(m, w);
	for (u32 topic = 0; topic < w->n_topics; topic++) {
		u32 first = m->starts[topic], end = m->starts[topic + 1];

		if (end - first > GOSSIPSUB_DEGREE + 1) {
			draw_mesh(m, first, end - first, rng);
			continue;
		}
		for (u32 a = first; a < end; a++) {
			for (u32 b = first; b < a; b++)
				graft(m, a, b);
		}
	}
}

struct merger {
	struct meshes *m;
	struct map *by_topic; /* for each node, its members */
	u32 *components;      /* by topic */
	u32 *gains;	      /* by node: the topics in which a link to it joins two components */
	u32 *gainers;	      /* the nodes with a gain */
};

/* The node to which a link joins the most components, or the node itself if none does. */
static u32 best_merge(struct merger *g, u32 node)
{
	struct meshes *m = g->m;
	const struct mesh_member *own;
	u32 n = 0, best = node;

	map_for_each(&g->by_topic[node], own) {
		u32 component = component_of(m, (u32)(own - m->members));

		for (u32 i = m->starts[own->topic];
		     g->components[own->topic] > 1 && i < m->starts[own->topic + 1]; i++) {
			if (component_of(m, i) != component && !g->gains[m->members[i].node]++)
				g->gainers[n++] = m->members[i].node;
		}
	}
	for (u32 i = 0; i < n; i++) {
		u32 other = g->gainers[i];

		if (g->gains[other] > g->gains[best] ||
		    (g->gains[other] == g->gains[best] && m->degrees[other] < m->degrees[best]))
			best = other;
	}
	while (n)
		g->gains[g->gainers[--n]] = 0;
	return best;
}

/* A link carries every topic that its ends share. */
static void link_nodes(struct merger *g, u32 x, u32 y)
{
	struct meshes *m = g->m;
	const struct mesh_member *own;

	map_for_each(&g->by_topic[x], own) {
		const struct mesh_member *other = map_get(&g->by_topic[y], own->topic);
		u32 a = (u32)(own - m->members), b = other ? (u32)(other - m->members) : a;

		g->components[own->topic] -= component_of(m, a) != component_of(m, b);
		if (other)
			graft(m, a, b);
	}
}

/* Greedy merge, with the nodes taking turns: each adds its best link, until no link helps. */
void meshes_make_omen(struct meshes *m, const struct workload *w)
{
	struct merger g = { m, xcalloc(w->n_nodes, sizeof(struct map)),
			    xcalloc(w->n_topics, sizeof(u32)), xcalloc(w->n_nodes, sizeof(u32)),
			    xcalloc(w->n_nodes, sizeof(u32)) };

	meshes_init(m, w);
	for (struct mesh_member *at = m->members; at < m->members + m->starts[w->n_topics]; at++) {
		map_put(&g.by_topic[at->node], at->topic, at);
		g.components[at->topic]++;
	}
	for (bool linked = true; linked;) {
		linked = false;
		for (u32 node = 0; node < w->n_nodes; node++) {
			u32 other = best_merge(&g, node);

			if (other != node)
				link_nodes(&g, node, other);
			linked |= other != node;
		}
	}
	for (u32 node = 0; node < w->n_nodes; node++)
		map_clear(&g.by_topic[node]);
	free(g.by_topic);
	free(g.components);
	free(g.gains);
	free(g.gainers);
}

u64 meshes_flood(struct meshes *m, u32 topic, u32 publisher, struct census_tree *tree)
{
	struct race_copy copy = { { .node = publisher }, m->starts[topic] };
	struct timers race = { 0 };
	u64 copies = 0, now_us = 0;

	while (m->members[copy.key].node != publisher)
		copy.key++;
	m->floods++;
	tree->count = 0;
	do {
		struct mesh_member *member = &m->members[copy.key];

		if (member->reached == m->floods)
			continue;
		member->reached = m->floods;

		/* Nothing goes back to the peer that the first copy came from. */
		copies += member->n_peers - (tree->count > 0);
		tree->visits[tree->count++] = copy.visit;
		for (const u32 *peer = member->peers; peer < member->peers + member->n_peers;
		     peer++) {
			if (m->members[*peer].reached != m->floods)
				race_send(&race, tree, now_us, m->members[*peer].node, *peer);
		}
	} while (race_next(&race, &copy, &now_us));
	return copies;
}
