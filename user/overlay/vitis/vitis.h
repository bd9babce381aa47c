/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Topics, after "Vitis: A Gossip-based Hybrid Overlay for Internet-scale Publish/Subscribe Enabling
 * Rendezvous Routing in Unstructured Overlay Networks" by Rahimian, Girdzijauskas, Payberah and
 * Haridi. docs/contributor/overlay.md has a worked example. Each file calls only those below it:
 *
 *   vitis           decides when each topic is updated
 *   paths           updates one topic: its place on the tree, and what the neighbours are told
 *   gateway, route  choose the topic's parent, and write its route
 *   profile         exchanges records about topics with the neighbours
 *   friends         decides when to ask for friends, and which candidates to take
 *   friend_walk     carries a friend request from node to node, collecting candidates
 *   coverage        ranks the candidates
 *   friend_request  sums up a node's topics
 *   topics          the table of topics, built on edges and member_index
 */
#ifndef OVERLAY_VITIS_VITIS_H
#define OVERLAY_VITIS_VITIS_H

#include "overlay/vitis/topics.h"

/* topics_free() undoes this. */
void vitis_init(struct vitis *vitis, struct node *node, struct route_table *routes);
void vitis_set_interest(struct vitis *vitis, u64 id, enum overlay_interest interest);

/* Updates the dirty topics, and those that a change of links may have cut off. */
void vitis_update(struct vitis *vitis);

/* Marks the topics that are due for a review as dirty. */
void vitis_round(struct vitis *vitis);

#endif
