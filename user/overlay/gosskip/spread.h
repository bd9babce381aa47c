/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A parcel on its way: to the low end of its span by key, then over the span by splitting it among
 * the known places. Owners of gaps answer to the publisher, so nothing is kept in between.
 */
#ifndef OVERLAY_GOSSKIP_SPREAD_H
#define OVERLAY_GOSSKIP_SPREAD_H

#include "overlay/gosskip/routing.h"

/* A publisher's parcels that are not settled lie within so many numbers. */
#define PARCEL_WINDOW 16384

enum spread_kind {
	SPREAD_PARCEL,
	SPREAD_PROBE, /* asks for the gap at the low end */
	SPREAD_LOSS,  /* a parcel for these places was given up */
	SPREAD_KINDS,
};

/* What identifies a parcel, and the parcel. */
struct letter {
	u64 origin; /* the publisher's epoch */
	u64 number;
	u64 floor; /* all up to here are settled */
	const u8 *bytes;
	size_t len;
};

struct envelope {
	enum spread_kind kind;
	u8 hops;
	struct contact sender; /* the publisher, or its parent if it is a leaf */
	u32 ticket;
	u32 stamp_us;
	struct letter letter;
};

/* Each returns whether anything left this node. The guide, if any, is the first hop. */
bool spread_keyed(struct gosskip *g, const struct envelope *envelope, const struct skip_range *span,
		  const struct contact *guide);
bool spread_ranges(struct gosskip *g, const struct envelope *envelope,
		   const struct skip_range *ranges, size_t n, const struct contact *guide);

bool spread_receive_keyed(struct gosskip *g, const struct order_key *key, struct decoder *d);
bool spread_receive(struct gosskip *g, struct decoder *d);

void get_envelope(struct decoder *d, struct envelope *envelope);
void put_letter(struct encoder *e, const struct letter *letter);
void get_letter(struct decoder *d, struct letter *letter);

#endif
