/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The skip nodes that this node hosts. A skip node is the report's "peer" (section 3.1): one
 * element of the skip list. All filters with one key on one host share a skip node. It owns its
 * gap, which is the positions from its own up to the next skip node's.
 */
#ifndef OVERLAY_GOSSKIP_SKIP_NODE_H
#define OVERLAY_GOSSKIP_SKIP_NODE_H

#include "overlay/gosskip/routing.h"

#define SKIP_MAX_K 4

/* A skip node's gossip at one level. See long_links.h. */
struct skip_level {
	struct routing_entry *heard[SKIP_MAX_K]; /* the entries last received, by counter */
	struct skip_descriptor *declined;	 /* the last entry, if p made no link to it */
	u32 sent_hash;				 /* of the last record sent, and its receiver */
	u16 sent_round;
	u8 repeats; /* of that record, unchanged */
};

struct skip_levels {
	struct skip_level *all;
	struct skip_descriptor *outermost; /* a top-level sender over half the ring away; no link */
	u8 count;
	bool capped; /* a further level would go round the ring */
};

struct skip_node {
	struct routing_entry *entry;
	struct known_template *template;
	LIST_HEAD(, gosskip_filter) filters;
	struct timer timer;
	u64 ready_us; /* when no proxy filter can hide it any more; NEVER until that is known */
	u64 leave_us; /* when it leaves the ring, if it still has no filters */
	bool live;
	bool must_warn; /* its filters have yet to be told that they may have missed events */

	/* Level 0. */
	struct routing_entry *prev, *next;
	bool confirmed;	     /* next has this skip node as its prev */
	bool gap_empty;	     /* no live skip node lies in the gap, so this one may acknowledge it */
	bool prev_gap_empty; /* prev has said the same of its gap */
	bool was_first; /* it has told publishers that no skip node with its key comes before it */
	bool has_acked;
	struct skip_position acked_to; /* the furthest that it may have acknowledged events for */
	u64 lost_prev, lost_next;      /* position_hash() of a prev or next that is gone, or 0 */
	u64 seek_us, link_us;	       /* when to send SEEK, and LINK, again */
	u64 gap_empty_us;	       /* when to start trusting a repaired gap */
	u64 orphaned_us;	       /* when it lost its prev, or 0 */
	u8 seeks;

	struct skip_levels levels;

	/* On a leaf, whose parent is in the ring on its behalf. */
	u64 serial;  /* of the last SUBSCRIBE */
	bool hosted; /* the parent has reported it live */
};

/* The body may remove the current skip node. */
#define skip_nodes_for_each(g, it)                      \
	for (size_t it##_left = (g)->skip_nodes->count; \
	     it##_left && ((it) = (g)->skip_nodes->all[--it##_left]->snode);)

struct skip_node *skip_node_find(const struct gosskip *g, const struct order_key *key);

/* Has filters_run() look at the skip node by that time. */
void skip_node_wake(struct gosskip *g, struct skip_node *snode, u64 due_us);

/*
 * Events may miss the skip node until that time. If it is live, its filters are warned then. If it
 * is not, it does not go live any sooner.
 */
void skip_node_warn(struct gosskip *g, struct skip_node *snode, u64 until_us);

#endif
