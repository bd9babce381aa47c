/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A leaf's filters. A leaf is not in the ring, so it subscribes at its parent, which hosts the skip
 * nodes for it (see leaf_proxy.h). When the leaf moves to a new parent, it stays subscribed at the
 * former one until no event can still be on its way there.
 */
#ifndef OVERLAY_GOSSKIP_LEAF_FILTERS_H
#define OVERLAY_GOSSKIP_LEAF_FILTERS_H

#include "overlay/gosskip/skip_node.h"

struct leaf_filters {
	struct neighbour *host;	  /* the parent */
	struct neighbour *former; /* the former parent, during a move */
	u64 release_us;		  /* when to unsubscribe at the former; NEVER until that is known */
	bool released;		  /* UNSUBSCRIBE has gone to the former, which has yet to answer */
	size_t n_hosted;	  /* skip nodes that the parent has reported live */
	u64 last_serial;
};

void leaf_filters_subscribe(struct gosskip *g, struct skip_node *snode);
void leaf_filters_unsubscribe(struct gosskip *g, struct skip_node *snode);

/* Follows the leaf to a new parent, and releases the former one in time. */
void leaf_filters_run(struct gosskip *g);

bool leaf_filters_receive_status(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool leaf_filters_receive_event(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool leaf_filters_receive_unsubscribed(struct gosskip *g, struct neighbour *from,
				       struct decoder *d);

/* The neighbour is lost, or has dropped the subscriptions that this leaf had there. */
void leaf_filters_forget(struct gosskip *g, struct neighbour *neighbour);
void leaf_filters_free(struct gosskip *g);

#endif
