/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The state that GosSkip's files share. Each file calls only files in the rows below its own, or
 * to its right:
 *
 *   interface     gosskip
 *   neighbours    packets
 *   publishing    publisher, first_hop, pacing, send_queue, uncovered, proxies
 *   forwarding    spread, acks
 *   filters       leaf_proxy, filters, leaf_filters, dedup
 *   protocols     template_gossip, join, long_links, level0, partitions
 *   tables        template_table, skip_node, routing, neighbours
 *   formats       spread_message, position, order, template
 */
#ifndef OVERLAY_GOSSKIP_CORE_H
#define OVERLAY_GOSSKIP_CORE_H

#include "base/timers.h"
#include "overlay/gosskip/gosskip.h"
#include "overlay/peers/node.h"

/* How long a publisher may rely on a gap being empty. See proxies.h. */
#define PROXY_LEASE_US SEC

/*
 * The time after which publishers know a new skip node's template, and their proxy filters for the
 * gap that it split have expired.
 */
#define SETTLE_US (PROXY_LEASE_US + 100 * MSEC)

/* How long a publisher keeps sending an event that is not acknowledged. */
#define GIVE_UP_US (60 * SEC)

struct gosskip {
	struct node *node;
	struct gosskip_ops ops;
	void *ctx;
	unsigned int skip_k; /* a link at one level spans k links of the level below */
	double skip_p;	     /* the probability of making a long link */
	u64 due_us;
	u64 ran_us;
	struct gosskip_stats stats;

	struct neighbours *neighbours;
	struct routing_table *routing;	  /* all known skip nodes in the ring, this node's too */
	struct routing_table *skip_nodes; /* this node's, in the ring or not */
	struct template_table *templates;
	struct partitions *partitions;
	struct leaf_filters *leaf;
	struct acks *acks;
	struct send_queue *queue;
	struct first_hop *first_hop;
	struct pacing *pacing;
	struct proxies *proxies;
	struct map dedup; /* struct dedup_window by publisher */

	struct timers timers; /* of this node's skip nodes */
	size_t n_filters;
	size_t gossip_cursor;	  /* the skip node whose turn it is to gossip */
	u64 table_version;	  /* see gosskip_table_version() */
	unsigned int checks_owed; /* rounds in which to check that the ring has not split */
	bool unswept;		  /* some links still point to skip nodes that are gone */
};

static inline u64 gosskip_now(const struct gosskip *g)
{
	return g->node->now_us;
}

/* Makes gosskip_run() do its work by that time. */
static inline void gosskip_wake(struct gosskip *g, u64 due_us)
{
	g->due_us = earlier(g->due_us, due_us);
}

#endif
