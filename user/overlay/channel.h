/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the two ends of a link say to each other. One message, the beat, is handshake, heartbeat and
 * acknowledgement, and may carry a segment of records. With one segment under way at a time, bursts
 * coalesce and no neighbour can fill a socket buffer.
 */
#ifndef OVERLAY_CHANNEL_H
#define OVERLAY_CHANNEL_H

#include "overlay/links.h"

enum beat_flag {
	BEAT_WANTED = 1 << 0,
	BEAT_RING = 1 << 1, /* wanted as a ring neighbour */
	BEAT_SYNCED = 1 << 2,
	BEAT_FULL = 1 << 3, /* the sender takes no more links */
	BEAT_LEAF = 1 << 4,
	BEAT_PING = 1 << 5,
	BEAT_PONG = 1 << 6,
	BEAT_BESIDE = 1 << 7, /* the ids of the sender's ring neighbours follow */
};

enum link_debt {
	OWE_BEAT = 1 << 0,
	OWE_PING = 1 << 1,
	OWE_PONG = 1 << 2,
	OWE_SEGMENT = 1 << 3,
	OWE_ROUND = 1 << 4,
};

/* The link's user has records for it. */
void channel_kick(struct node *node, struct link *link);
void channel_owe(struct node *node, struct link *link, enum link_debt debt);

/* Owes every link its heartbeat. */
void channel_round(struct node *node);

/* Owes the segment again if it is overdue. Returns when to look again. */
u64 channel_expire(struct node *node, struct link *link);

/* Sends what is owed. */
void channel_flush(struct node *node);

void channel_send_close(struct node *node, const struct contact *to, u32 nonce,
			enum close_reason reason);
bool channel_receive_beat(struct node *node, const struct contact *from, struct decoder *d);
bool channel_receive_close(struct node *node, const struct contact *from, struct decoder *d);

#endif
