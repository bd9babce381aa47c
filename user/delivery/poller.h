/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Decides when a publisher polls, and how. A poll in band costs no datagram, and its reports ride
 * on heartbeats. An urgent one costs a few on each link, so it is kept for when somebody waits.
 */
#ifndef DELIVERY_POLLER_H
#define DELIVERY_POLLER_H

#include "delivery/stream.h"

#define POLLS_PER_WINDOW 4

/* Part of a writer. */
struct poller {
	u64 sent_us;	 /* of the last chunk that left */
	u64 busy_us;	 /* since when chunks have left without a pause */
	u64 busy_seq;	 /* and the first of those */
	u64 in_band_us;	 /* a token bucket: when it will be full again */
	u64 in_band_seq; /* the head at the last poll in band */

	bool stale;    /* the tree has changed since the survey began */
	bool routed;   /* the way in was confirmed by then */
	bool answered; /* every subscriber has what was sent by then */
	u64 surveyed_us;
	u64 survey_gap_us;

	u64 waiting_us; /* for the reports to move */
	u8 retries;

	/* The polls whose round trips are being taken, oldest first. */
	u8 n_timed;
	struct {
		u64 head;
		u64 sent_us;
	} timed[2 * POLLS_PER_WINDOW];
};

/* The last chunk of a run is about to leave. Returns the flags of any poll that it carries. */
u8 poller_on_send(struct delivery *d, struct stream *s);

/* The round trip of the newest poll that a report answers, or NEVER if none was timed. */
u64 poller_take_rtt_us(struct poller *p, u64 heard, u64 now_us);

/* The reports have moved. */
void poller_on_progress(struct delivery *d, struct stream *s);

/* When poller_poll() is due. With awaited, somebody waits to hear of all that was sent. */
u64 poller_due_us(const struct delivery *d, const struct stream *s, bool awaited);
void poller_poll(struct delivery *d, struct stream *s);

#endif
