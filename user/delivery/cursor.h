/* SPDX-License-Identifier: BSD-2-Clause */
/* A cursor walks a stream's chunks in order, and hands out their events and the gaps between. */
#ifndef DELIVERY_CURSOR_H
#define DELIVERY_CURSOR_H

#include "delivery/stream.h"

struct cursor {
	struct stream_position next;
	struct stream_position gone; /* missing chunks below this will never come */
	u64 first_stamp;	     /* earlier events are from before the subscription */
	bool doubtful;	      /* skipping an earlier event is a gap, as it may have been ours */
	struct blob *partial; /* the fragments so far of the next event */
	u32 partial_len;
	u32 partial_total;
	bool waits; /* the next chunk begins a large event, for which there was no room */
};

/* Delivers the held chunks' events, up to the first missing chunk that may yet come. */
void cursor_advance(struct delivery *d, struct stream *s, struct cursor *cursor);

/* Tells the stream's subscriptions that they have lost so many events, or LOST_UNKNOWN. */
void cursor_report_gap(struct delivery *d, const struct stream *s, u64 lost);

/* Delivers a chunk that need not be in history. Returns false if it is not next, or must wait. */
bool cursor_take_next(struct delivery *d, struct stream *s, struct cursor *cursor,
		      const struct chunk *chunk);

/* Whether the cursor is still waiting for room to put a large event together. */
bool cursor_waits(const struct delivery *d, const struct cursor *cursor);

/* Drops the fragments so far. */
void cursor_clear(struct delivery *d, struct cursor *cursor);

#endif
