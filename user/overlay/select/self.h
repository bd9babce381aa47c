/* SPDX-License-Identifier: BSD-2-Clause */
/* What a node knows about itself: its own lookahead, and its estimate of the cluster's size. */
#ifndef OVERLAY_SELECT_SELF_H
#define OVERLAY_SELECT_SELF_H

#include "overlay/select/state.h"

/*
 * Starts SELECT if it is not running, and updates the node's lookahead. Call it for any message or
 * request that shows that feeds are in use.
 */
struct select *self_wake(struct node *node);

/* Sets K to about log2 N, the number of links that the paper settles on in section IV-C. */
void self_estimate_k(struct select *s);

/* Brings the node's own lookahead up to date, and returns it. */
const struct lookahead *self_lookahead(struct select *s);

/* Returns the link at that index of the node's lookahead, or NULL if it is no longer usable. */
struct link *self_listed_link(const struct select *s, unsigned int index);

/* Returns the usable link to the node with that short id, or NULL. */
struct link *self_find_link(const struct select *s, u32 short_id);

/* Returns the next hop towards the id on the ring of ids, or NULL if no neighbour is nearer. */
struct link *self_ring_hop(const struct node *node, u64 id);

#endif
