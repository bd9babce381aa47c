/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends acks to publishers, in batches. */
#ifndef OVERLAY_GOSSKIP_ACKS_H
#define OVERLAY_GOSSKIP_ACKS_H

#include "overlay/gosskip/core.h"
#include "overlay/gosskip/spread_message.h"

enum spread_ack_kind {
	ACK_COVERED, /* every skip node in the range has the event */
	ACK_GAP,     /* the range is a whole gap, where no filter goes live for PROXY_LEASE_US */
	ACK_KINDS,
};

struct spread_ack {
	enum spread_ack_kind kind;
	u32 transfer_id;
	u32 stamp_us;
	struct skip_range range;
};

struct acks {
	struct map batches; /* the newest batch, by the publisher's epoch */
	u64 flush_us;
};

typedef bool acks_receive_fn(struct gosskip *g, const struct contact *from, struct decoder *d);

/*
 * Queues an ack. Nothing is sent from here, even if a batch is full: this node may be the
 * publisher, which must not get an ack while it is still sending the transfer.
 */
void acks_add(struct gosskip *g, const struct spread_message *message, enum spread_ack_kind kind,
	      const struct skip_range *range);

/*
 * Sends the batches if they are due, and gives those that are for this node to `receive`. Returns
 * when to be called next.
 */
u64 acks_run(struct gosskip *g, acks_receive_fn *receive);
void acks_free(struct gosskip *g);

void get_spread_ack(struct decoder *d, struct spread_ack *ack, struct order_key *base);

#endif
