/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Keeps links to the nodes before and after this one in every site, its own included, leaving out
 * slow nodes. Each site thus has a ring of its own, on which a lookup ends at one node. Where two
 * sites' lookups for one id end, the node that is farther from the id has the nearer one as a
 * neighbour in that other site, so the two are always linked.
 *
 * The links are found by gossip, as in T-Man. With one site and no slow node, nothing is sent.
 */
#ifndef OVERLAY_RING_SITE_LINKS_H
#define OVERLAY_RING_SITE_LINKS_H

#include "overlay/peers/links.h"

struct site_links {
	u64 gap; /* the mean distance to the two neighbours in this site, or 0 without any */
	unsigned int next_slot; /* of the link whose turn it is to gossip */
	bool any;		/* some link is kept or being opened as a site link */
};

/* Keeps the nearest links in each site, and gossips with the neighbours that come or go. */
void site_links_update(struct node *node);
void site_links_round(struct node *node);
bool site_links_receive(struct node *node, const struct contact *from, struct decoder *d);

#endif
