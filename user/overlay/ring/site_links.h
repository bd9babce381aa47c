/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Links to the nodes before and after this one in every site, its own included, leaving out slow
 * nodes. They give each site a ring, on which a lookup ends at one node. And of any two such nodes
 * for one id, the farther from it is next to the nearer in its site, so the two are linked.
 *
 * Neighbours find them by gossip, as in T-Man. Where all nodes are alike, nothing is sent.
 */
#ifndef OVERLAY_RING_SITE_LINKS_H
#define OVERLAY_RING_SITE_LINKS_H

#include "overlay/peers/links.h"

struct site_links {
	u64 gap; /* between this node's two neighbours in its site, or 0 if it has none */
	unsigned int next_slot;
	bool any;
};

/* Keeps the nearest links, and asks for better ones where those have changed. */
void site_links_update(struct node *node);
void site_links_round(struct node *node);
bool site_links_receive(struct node *node, const struct contact *from, struct decoder *d);

#endif
