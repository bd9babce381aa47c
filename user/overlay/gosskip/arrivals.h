/* SPDX-License-Identifier: BSD-2-Clause */
/* The receiving end of parcels: it drops those that it has had, and answers in batches. */
#ifndef OVERLAY_GOSSKIP_ARRIVALS_H
#define OVERLAY_GOSSKIP_ARRIVALS_H

#include "overlay/gosskip/spread.h"

enum receipt_kind {
	RECEIPT_COVERED, /* every place in the key range has the parcel */
	RECEIPT_GAP,	 /* the key range is a whole gap, and no filter in it is live for a lease */
	RECEIPT_KINDS,
};

struct receipt {
	enum receipt_kind kind;
	u32 ticket;
	u32 stamp_us;
	struct skip_range range;
};

struct arrivals {
	struct map origins;
	struct map batches; /* of receipts, by origin */
	u64 flush_us;
};

/* Hands it to the owner unless it has been here. Returns false if there is no room to tell. */
bool arrivals_take(struct gosskip *g, const struct letter *letter, unsigned int hops);

void arrivals_answer(struct gosskip *g, const struct envelope *envelope, enum receipt_kind kind,
		     const struct skip_range *range);

/* Passes them to the publisher's end, or to the leaf that they are for. */
bool arrivals_receive_receipts(struct gosskip *g, const struct contact *from, struct decoder *d);

/* Returns when to be called next. */
u64 arrivals_run(struct gosskip *g);
void arrivals_round(struct gosskip *g);
void arrivals_free(struct gosskip *g);

#endif
