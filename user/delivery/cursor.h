/* SPDX-License-Identifier: BSD-2-Clause */
/* A cursor walks a stream's chunks in order, and hands out their events and the gaps between. */
#ifndef DELIVERY_CURSOR_H
#define DELIVERY_CURSOR_H

#include "delivery/stream.h"

struct cursor {
	struct stream_position next;
	struct stream_position gone; /* what is missing below this will not come */
	u64 first_stamp;	     /* earlier events are from before the subscription */
	bool doubtful;		     /* or they may be, or a reader that was forgotten had them */
	struct blob *partial;	     /* the fragments so far of the next event */
	u32 partial_len;
	u32 partial_total;
	bool waits; /* the next chunk found no room for its event */
};

/* Goes as far as the stream's holdings allow. */
void cursor_advance(struct delivery *d, struct stream *s, struct cursor *cursor);

/* Tells the subscribers. */
void cursor_report_gap(struct delivery *d, const struct stream *s, u64 lost);

/* Delivers a chunk without its being held, if it is the next and need not wait. */
bool cursor_take_next(struct delivery *d, struct stream *s, struct cursor *cursor,
		      const struct chunk *chunk);

/* Whether there is still no room. */
bool cursor_waits(const struct delivery *d, const struct cursor *cursor);

/* Drops the fragments so far. */
void cursor_clear(struct delivery *d, struct cursor *cursor);

#endif
