/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Sends direct messages; demux.h receives them. A node's inbox is a route that it alone subscribes
 * to, from its first request or queue group on. Each sender has an ordinary stream there, which is
 * ordered, repaired and relayed like any other, across firewalls and to leaves too.
 */
#ifndef DELIVERY_INBOX_H
#define DELIVERY_INBOX_H

#include "delivery/direct.h"
#include "delivery/stream.h"

/* A message from this node to itself. It is queued, so that its sender is not re-entered. */
struct loopback {
	STAILQ_ENTRY(loopback) link;
	struct record record;
	u8 bytes[];
};

/* Subscribes to this node's inbox. Returns whether that is live. */
bool inbox_open(struct delivery *d);

/* Whether a paced sender may add the record. */
bool inbox_has_room(struct delivery *d, u64 node, const struct record *record);

/* The bytes of messages for that node that have yet to leave this one. */
size_t inbox_backlog(const struct delivery *d, u64 node);

/* How many chunks that node has acknowledged, or 0 if it is not listening. Also polls it again. */
u64 inbox_acked(struct delivery *d, u64 node);

/*
 * These fill in the sender, and take the message even if there is no room. A copy for this node
 * arrives with the next demux_run(). The ticket may be NULL.
 */
void inbox_send(struct delivery *d, struct direct_address to, struct direct *message,
		struct delivery_ticket **ticket);
void inbox_broadcast(struct delivery *d, enum internal_topic which, struct direct *message,
		     struct delivery_ticket **ticket);

#endif
