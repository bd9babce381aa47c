/* SPDX-License-Identifier: BSD-2-Clause */
/* What a publisher sends to a range of the ring, and its encoding. */
#ifndef OVERLAY_GOSSKIP_SPREAD_MESSAGE_H
#define OVERLAY_GOSSKIP_SPREAD_MESSAGE_H

#include "overlay/gosskip/gosskip.h"
#include "overlay/gosskip/position.h"

/* The numbers of a publisher's unsettled events lie within a window of this size. */
#define SPREAD_WINDOW 16384

enum spread_kind {
	SPREAD_EVENT,
	SPREAD_PROBE, /* has no payload, and asks for the gap at the low end of the range */
	SPREAD_LOSS,  /* a loss notice: the publisher gave up an event for this range */
	SPREAD_KINDS,
};

/* An event's payload, with the numbers that tell it from a duplicate. */
struct spread_event {
	u64 publisher; /* its epoch */
	u64 number;
	u64 settled; /* the publisher has settled all events up to this number */
	const u8 *bytes;
	size_t len;
};

struct spread_message {
	enum spread_kind kind;
	u8 hops;
	struct contact sender; /* where acks go: the publisher, or its parent if it is a leaf */
	u32 transfer_id;       /* echoed in acks */
	u32 stamp_us;	       /* the publisher's clock, echoed in acks */
	struct spread_event event;
};

/* Writes one hop more than the message has made, since it is about to make another. */
void put_spread_message(struct encoder *e, const struct spread_message *message);
void get_spread_message(struct decoder *d, struct spread_message *message);
void put_spread_event(struct encoder *e, const struct spread_event *event);
void get_spread_event(struct decoder *d, struct spread_event *event);

#endif
