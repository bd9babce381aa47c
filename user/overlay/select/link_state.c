// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/link_state.h"

#include <stdlib.h>

#include "overlay/select/state.h"

struct link_state *link_state_of(struct link *link)
{
	if (!link->guest)
		link->guest = xcalloc(1, sizeof(struct link_state));
	return link->guest;
}

void link_state_owe_lookahead(struct select *s, struct link *link)
{
	if (!link->up || link->leaf)
		return;
	link_state_of(link)->owes_lookahead = true;
	link_kick_guest(s->node, link);
}

struct tree_edge *tree_edge_get(struct feed *feed, struct link *link)
{
	struct tree_edge *edge = feed->edges;

	while (edge && edge->slot != link->slot)
		edge = edge->next;
	if (edge)
		return edge;
	edge = xmalloc(sizeof(*edge));
	*edge = (struct tree_edge){ .next = feed->edges, .feed = feed, .slot = link->slot };
	feed->edges = edge;
	link_state_of(link)->n_edges++;
	return edge;
}

static bool same_update(const struct tree_update *a, const struct tree_update *b)
{
	return a->flags == b->flags && a->mode.kind == b->mode.kind &&
	       a->mode.waypoint == b->mode.waypoint && a->path.tag == b->path.tag &&
	       a->path.cost == b->path.cost;
}

void tree_edge_send(struct select *s, struct tree_edge *edge, const struct tree_update *update)
{
	struct link_state *link_state;
	struct link *link;

	if (same_update(&edge->mine, update))
		return;
	edge->mine = *update;
	if (edge->queued)
		return;
	link = slot_link(s, edge->slot);
	link_state = link->guest;
	edge->queued = true;
	edge->next_queued = NULL;
	*(link_state->queue ? &link_state->queue_tail->next_queued : &link_state->queue) = edge;
	link_state->queue_tail = edge;
	link_kick_guest(s->node, link);
}

void tree_edges_prune(struct select *s, struct feed *feed)
{
	for (struct tree_edge **at = &feed->edges, *edge; (edge = *at);) {
		if (edge->mine.flags || edge->theirs.flags || edge->queued) {
			at = &edge->next;
			continue;
		}
		*at = edge->next;
		link_state_of(slot_link(s, edge->slot))->n_edges--;
		free(edge);
	}
}
