/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Friend selection (section III-A2 and Algorithm 4, lines 11 to 15): when to send a friend request,
 * and which of the candidates that come back to link to.
 */
#ifndef OVERLAY_VITIS_FRIENDS_H
#define OVERLAY_VITIS_FRIENDS_H

#include "overlay/vitis/topics.h"

/* Friends get what the two ring links and the small-world links leave of the routing table. */
unsigned int friends_quota(const struct node *node);

/* Has a friend request sent in the next round, as a change may have made other friends better. */
void friends_reset_backoff(struct vitis *vitis);
void friends_round(struct vitis *vitis);
bool friends_receive_candidates(struct node *node, const struct contact *from, struct decoder *d);

#endif
