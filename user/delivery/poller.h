/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Decides when a publisher polls, and how. A poll in band is a flag on a data datagram, and its
 * acks piggyback on heartbeats, so it costs no datagram. An urgent poll costs a few on each link,
 * so it is kept for when somebody waits.
 */
#ifndef DELIVERY_POLLER_H
#define DELIVERY_POLLER_H

#include "delivery/stream.h"

#define POLLS_PER_WINDOW 4

/* Part of a writer. */
struct poller {
	u64 sent_us;	 /* of the last chunk that left */
	u64 busy_us;	 /* since when chunks have left without a pause */
	u64 busy_seq;	 /* the first chunk that left since then */
	u64 in_band_us;	 /* the token bucket for polls in band: when it will be full again */
	u64 in_band_seq; /* the head at the last poll in band */

	bool stale;    /* the tree has changed since the survey began */
	bool routed;   /* the overlay had confirmed the route when the survey began */
	bool answered; /* the whole tree has answered this survey, and has what was awaited */
	u64 surveyed_us;
	u64 survey_gap_us;

	u64 waiting_us; /* since when we have waited for the acks to make progress */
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

/* The round trip of the newest timed poll with a head up to `heard`, or NEVER if there is none. */
u64 poller_take_rtt_us(struct poller *p, u64 heard, u64 now_us);

/* The acks have made progress, which restarts the retry timer. */
void poller_on_progress(struct delivery *d, struct stream *s);

/* When poller_poll() is due. `awaited` says that somebody waits for acks of all that was sent. */
u64 poller_due_us(const struct delivery *d, const struct stream *s, bool awaited);
/* Sends an urgent poll, which begins a new survey if the tree needs one. */
void poller_poll(struct delivery *d, struct stream *s);

#endif
