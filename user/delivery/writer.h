/* SPDX-License-Identifier: BSD-2-Clause */
/* A publisher's end of a stream: decides when chunks leave, by what the reports say. */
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
	bool window_full;	 /* since it last grew */

	/* Chunk numbers, each with the meaning "all below". */
	u64 cleared; /* have left the network, on the way to the fastest subscriber */
	struct stream_progress paced; /* the same for all on the fast path, and what those hold */
	u64 confirmed;		      /* are with all */
	u64 recovering;		      /* were sent before the window last shrank */
	u64 judged;		      /* have had their losses weighed */
	u64 heavy_below;	      /* hold the heavy loss that the window last shrank for */
	u64 repairs_first;	      /* must be with the subscribers before any more leave */
	u64 unpaced;

	u8 flags;    /* as last reported */
	bool wanted; /* or may be, for all that the reports could tell */
	u64 opened_us;
};

/* Gives an idle stream of ours a writer, and asks the overlay for its route. */
void writer_open(struct delivery *d, struct stream *s);

/* Gives up the writer and the route of a stream that is not permanent, which is then idle. */
void writer_close(struct delivery *d, struct stream *s);

/* The outbox has more. If unpaced, all that it holds leaves whatever the reports say. */
void writer_on_publish(struct delivery *d, struct stream *s, bool unpaced);

/* Whether every live subscriber has the chunks below the mark. If not, it finds out without delay.
 */
bool writer_confirm(struct delivery *d, struct stream *s, u64 mark);

/* Whether that is so of all, and no survey is owed or under way. */
bool writer_is_settled(const struct stream *s);

/* Whether the last reports found a subscriber, and whether the tree is still as it was then. */
bool writer_is_wanted(const struct stream *s);
bool writer_is_surely_wanted(const struct stream *s);

/* The daemon is about to stop. The subscribers hear how much it has yet to send. */
void writer_on_drain(struct delivery *d, struct stream *s);

/* Runs the tree too. */
u64 writer_run(struct delivery *d, struct stream *s);

#endif
