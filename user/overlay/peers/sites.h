/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What a node knows of the network beneath it: its site, and whether it is slow. This is the
 * network-aware utility that section III-A of the Vitis paper leaves as an extension.
 *
 * A site is a label that neighbours compare. It comes from the configured name. Nodes without a
 * name share the label 0 until round trips show that some are near each other and far from the
 * rest, and then those agree on a label of their own. No route's correctness depends on labels.
 */
#ifndef OVERLAY_PEERS_SITES_H
#define OVERLAY_PEERS_SITES_H

#include "overlay/peers/links.h"

struct sites {
	u32 label;
	bool slow;    /* it has far less bandwidth than its neighbours, which route round it */
	bool several; /* some neighbour is in another site */
	bool mixed;   /* that, or some neighbour is slow */
};

void sites_init(struct node *node);

/* Takes in what a beat says of its sender. */
void sites_hear(struct node *node, struct link *link, u32 label, bool slow);

/* Takes in a round trip that has just been measured. */
void sites_measure(struct node *node, struct link *link, u64 rtt_us);

/* Whether the link's round trip should be measured again without delay. */
bool sites_need_rtt(const struct node *node, const struct link *link);

/* For when the links have changed. */
void sites_update(struct node *node);

/* How well a link suits a lookup, the best first. */
enum hop_class {
	HOP_LOCAL,
	HOP_FOREIGN,
	HOP_SLOW,
};

enum hop_class link_class(const struct node *node, const struct link *link);

/*
 * Of the usable links that are nearer the target than this node, the nearest in the best class.
 * NULL if there is none.
 */
struct link *sites_next_hop(const struct node *node, u64 target);

#endif
