/* SPDX-License-Identifier: BSD-2-Clause */
/* One node's SELECT state, which select.c owns and the other files of this folder work on. */
#ifndef OVERLAY_SELECT_STATE_H
#define OVERLAY_SELECT_STATE_H

#include "base/routes.h"
#include "overlay/peers/node.h"
#include "overlay/select/feed.h"
#include "overlay/select/friend.h"
#include "overlay/select/link_state.h"
#include "overlay/select/social_link.h"
#include "overlay/select/variant.h"

struct select {
	struct node *node;
	struct route_table *routes;
	const struct select_variant *variant;

	/*
	 * SELECT's clock. It is 1 when the node first hears of a feed, and probes and moves are
	 * timed from then. A stored round of 0 thus means never.
	 */
	u32 active_rounds;

	struct map feeds;
	struct feed *dirty;	    /* the feeds to update in this run */
	struct feed *watched;	    /* the feeds to update in the next round */
	struct lookahead lookahead; /* this node's own: see self_lookahead() */
	u8 *slots;		    /* the link table's slot for each link that it lists */
	u64 digest;		    /* of the lookahead at the start of this round */
	u8 k;		/* the paper's K: the most outgoing social links, and the most incoming */
	bool relinked;	/* the lookahead's list of links is out of date */
	bool regrouped; /* links.regrouped has been set since the last round */
	bool rerouted;	/* a feed may have lost its source, or may now find one */
	bool advice_stale;
	bool announced; /* the neighbours have been sent this node's lookahead */
	struct friend_table friends;
	struct social_links social_links;
	void *positions; /* the state of the variant's, if it has any */
};

static inline struct link *slot_link(const struct select *s, u8 slot)
{
	return s->node->links.slots[slot];
}

/*
 * A lookahead does not tell sites apart, so in a cluster of several sites feeds follow the ring of
 * ids. Paths on the ring merge within each site before they leave it, which matters more than hops.
 */
static inline bool goes_by_ring(const struct select *s)
{
	return s->node->sites.several;
}

#endif
