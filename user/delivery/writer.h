/* SPDX-License-Identifier: BSD-2-Clause */
/* The publisher's end of a stream that has a route: decides from the acks when chunks leave. */
#ifndef DELIVERY_WRITER_H
#define DELIVERY_WRITER_H

#include "delivery/jumbo.h"
#include "delivery/poller.h"
#include "delivery/window.h"

struct writer {
	struct poller poller;
	struct jumbo jumbo;
	struct window window;
	struct window_path path; /* to the fastest subscriber */
	bool window_full; /* the window or its pace has held a chunk back since the last ack */

	/* Chunk numbers. Each comment says what holds for all the chunks below that number. */
	u64 cleared;			  /* are no longer in flight to the fastest subscriber */
	struct stream_progress fast_path; /* have been polled for, and are held, on the fast path */
	u64 confirmed;			  /* are held by every subscriber */
	u64 recovering;			  /* were sent before the window last shrank */
	u64 judged;			  /* have had their losses taken into account */
	u64 heavy_below;   /* include the last heavy loss that the window shrank for */
	u64 repairs_first; /* must be held on the fast path before any new chunk leaves */
	u64 unpaced;	   /* leave whatever the window says */

	u8 flags;    /* the ACK_* flags of the last complete ack */
	bool wanted; /* there may be a subscriber; if not, chunks only go into history */
	u64 opened_us;
};

/* Gives an idle stream of ours a writer, and asks the overlay for its route. */
void writer_open(struct delivery *d, struct stream *s);

/* Gives up the writer and the route of a stream that is not permanent, which is then idle. */
void writer_close(struct delivery *d, struct stream *s);

/* The outbox has taken events. If unpaced, all that it holds leaves whatever the acks say. */
void writer_on_publish(struct delivery *d, struct stream *s, bool unpaced);

/* Whether every live subscriber has the chunks below the mark. If not, polls urgently. */
bool writer_confirm(struct delivery *d, struct stream *s, u64 mark);

/* Whether every chunk is confirmed, and the last survey has been answered. */
bool writer_is_settled(const struct stream *s);

/* Whether the last acks found a subscriber, and "surely" if the tree has not changed since. */
bool writer_is_wanted(const struct stream *s);
bool writer_is_surely_wanted(const struct stream *s);

/* The daemon is about to stop: tells the subscribers of any backlog that it has yet to send. */
void writer_on_drain(struct delivery *d, struct stream *s);

/* Takes the acks, sends chunks and polls, and runs the tree. Returns when to be called next. */
u64 writer_run(struct delivery *d, struct stream *s);

#endif
