/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What SELECT keeps for each link: the neighbour's lookahead, and the tree edges on the link with a
 * queue of those that have news. exchange.c sends what is queued here.
 */
#ifndef OVERLAY_SELECT_LINK_STATE_H
#define OVERLAY_SELECT_LINK_STATE_H

#include "overlay/peers/links.h"
#include "overlay/select/feed.h"
#include "overlay/select/lookahead.h"

/* Stands in link->guest once either end has had something to say about feeds. */
struct link_state {
	struct lookahead lookahead;
	struct tree_edge *queue;
	struct tree_edge *queue_tail;
	u32 n_edges;
	u8 worth;	     /* what the neighbour says that the link is worth to it */
	bool is_social;	     /* the neighbour counts the link among its social links */
	bool owes_lookahead; /* this node has yet to send its own */
};

/* Returns the neighbour's lookahead, or NULL if it has announced none. */
static inline const struct lookahead *link_lookahead(const struct link *link)
{
	const struct link_state *link_state = link->guest;

	return link_state && link_state->lookahead.n_links ? &link_state->lookahead : NULL;
}

/* Makes the state if the link has none. */
struct link_state *link_state_of(struct link *link);

/* Has this node's lookahead sent over the link, unless that is not up or leads to a leaf. */
void link_state_owe_lookahead(struct select *s, struct link *link);

/* Finds or adds the feed's edge on that link. */
struct tree_edge *tree_edge_get(struct feed *feed, struct link *link);

/* Queues the update for the neighbour, if it differs from the last. */
void tree_edge_send(struct select *s, struct tree_edge *edge, const struct tree_update *update);

/* Frees the feed's edges on which neither end has a flag set and nothing is queued. */
void tree_edges_prune(struct select *s, struct feed *feed);

#endif
