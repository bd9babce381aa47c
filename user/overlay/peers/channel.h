/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the two ends of a link say to each other. One message, the beat, is handshake, heartbeat and
 * acknowledgement, and may carry a segment of records. With one segment under way at a time, bursts
 * coalesce and no neighbour can fill a socket buffer.
 */
#ifndef OVERLAY_PEERS_CHANNEL_H
#define OVERLAY_PEERS_CHANNEL_H

#include "overlay/peers/links.h"

/* Marks the links that are due a heartbeat. */
void channel_round(struct node *node);

/* Marks an overdue segment for resending. Returns when to look again. */
u64 channel_expire(struct node *node, struct link *link);

/* Sends what is owed. */
void channel_flush(struct node *node);

bool channel_receive_beat(struct node *node, const struct contact *from, struct decoder *d);
bool channel_receive_guest_beat(struct node *node, const struct contact *from, struct decoder *d);
bool channel_receive_close(struct node *node, const struct contact *from, struct decoder *d);

#endif
