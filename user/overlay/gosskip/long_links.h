/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The levels above 0, built by the report's counter gossip (sections 3.1 and 3.2). At each level a
 * skip node sends a list of itself and the k - 1 skip nodes behind it to the adjacent one:
 * rightward at even levels, and leftward at odd ones. An entry's counter is its index in the list.
 * The entry with counter k - 1 is k steps from the receiver, and is adjacent to it at the next
 * level.
 */
#ifndef OVERLAY_GOSSKIP_LONG_LINKS_H
#define OVERLAY_GOSSKIP_LONG_LINKS_H

#include "overlay/gosskip/skip_node.h"

bool long_links_receive(struct gosskip *g, struct neighbour *from, struct decoder *d);

/* Lets this node's skip nodes gossip in turn, within a budget for the round. */
void long_links_round(struct gosskip *g);

/* Drops links to skip nodes that are gone. */
void long_links_sweep(struct gosskip *g, struct skip_node *snode);
void long_links_free(struct gosskip *g, struct skip_node *snode);

#endif
