/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Exchanges profiles with the neighbours (Algorithms 6 and 7). The paper sends the whole profile
 * every round. Here only changes are sent, over the link's reliable channel.
 *
 * A record is all that one node has to say to another about one topic. It is built at the moment of
 * sending, so a topic that changes several times before then is sent once. Records for all
 * neighbours come from a log in which each has a cursor, and records for one come from its queue.
 */
#ifndef OVERLAY_VITIS_PROFILE_H
#define OVERLAY_VITIS_PROFILE_H

#include "overlay/vitis/topics.h"

extern const struct link_user profile_link_user;

/* Queues the topic's record for the edge's neighbour, which gets it ahead of the log. */
void profile_queue(struct vitis *vitis, const struct vitis_topic *topic, struct edge *edge);

/* Moves the topic to the end of the log, so that every neighbour is sent its record. */
void profile_publish(struct vitis *vitis, struct vitis_topic *topic);

/* Takes the topic out of the log, unless a neighbour has yet to get it. Returns whether it did. */
bool profile_retract(struct vitis *vitis, struct vitis_topic *topic);

#endif
