/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Carries a friend request through the overlay. This takes the place of T-Man's exchange of routing
 * tables in Algorithms 2 and 3 of the Vitis paper. A request usually follows the tree of one of its
 * topics to a member, though some start at a random node. From there it climbs: each node sends it
 * on to the neighbour that matches it best. Each node holds its neighbours' profiles, so it can add
 * the best of them as candidates without passing any profile on. The last node sends the candidates
 * to the origin.
 */
#ifndef OVERLAY_VITIS_FRIEND_WALK_H
#define OVERLAY_VITIS_FRIEND_WALK_H

#include "overlay/vitis/friend_request.h"

void friend_walk_start(struct vitis *vitis, const struct friend_request *request);
bool friend_walk_receive(struct node *node, const struct contact *from, struct decoder *d);

#endif
