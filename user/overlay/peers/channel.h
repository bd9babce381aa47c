/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the two ends of a link say to each other. One message, the beat, is handshake, heartbeat and
 * acknowledgement, and may carry a segment of records. With one segment under way at a time, bursts
 * coalesce and no neighbour can fill a socket buffer.
 */
#ifndef OVERLAY_PEERS_CHANNEL_H
#define OVERLAY_PEERS_CHANNEL_H

#include "overlay/peers/links.h"

enum link_debt {
	OWE_BEAT = 1 << 0,
	OWE_PING = 1 << 1,
	OWE_PONG = 1 << 2,
	OWE_SEGMENT = 1 << 3,
};

/* The link's user, or its guest, has records for it. */
void channel_kick(struct node *node, struct link *link);
void channel_kick_guest(struct node *node, struct link *link);
void channel_owe(struct node *node, struct link *link, enum link_debt debt);

/* Owes the heartbeats that are due. */
void channel_round(struct node *node);

/* Owes the segment again if it is overdue. Returns when to look again. */
u64 channel_expire(struct node *node, struct link *link);

/* Sends what is owed. */
void channel_flush(struct node *node);

void channel_send_close(struct node *node, const struct contact *to, u32 nonce,
			enum close_reason reason);
bool channel_receive_beat(struct node *node, const struct contact *from, struct decoder *d);
void channel_prefetch(const struct node *node, u64 from_epoch, struct decoder d,
		      unsigned int depth);
bool channel_receive_guest_beat(struct node *node, const struct contact *from, struct decoder *d);
bool channel_receive_close(struct node *node, const struct contact *from, struct decoder *d);

#endif
