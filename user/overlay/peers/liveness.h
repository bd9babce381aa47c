/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The failure detector, for links and for GosSkip's neighbours alike. A peer whose heartbeat is
 * late gets pinged, and the longer that goes unanswered, the worse the verdict. It counts pings
 * rather than time, so a pause of this node is not held against others.
 */
#ifndef OVERLAY_PEERS_LIVENESS_H
#define OVERLAY_PEERS_LIVENESS_H

#include "base/base.h"

#define PING_ROUNDS 0.25 /* between two pings, and from a missed heartbeat to the first */

/* Rounds of silence before a peer is routed around, and before it is given up. */
#define SUSPECT_ROUNDS 4
#define DEAD_ROUNDS 7

struct node;

struct liveness {
	u64 heard_us;
	u64 ping_us;
	u8 misses; /* pings since the peer was last heard */
};

static inline void liveness_hear(struct liveness *liveness, u64 now_us)
{
	liveness->heard_us = now_us;
	liveness->misses = 0;
}

/* Whether a peer that owes a heartbeat every `beat_rounds` has been silent for `rounds`. */
static inline bool liveness_is_silent(const struct liveness *liveness, double beat_rounds,
				      double rounds)
{
	return liveness->misses && beat_rounds + liveness->misses * PING_ROUNDS >= rounds;
}

/*
 * Returns whether the caller must ping the peer now, and sets when to ask again. With a
 * `beat_rounds` of 0 an answer is awaited already, as from a peer that has never been heard.
 */
bool liveness_needs_ping(const struct node *node, struct liveness *liveness, double beat_rounds,
			 u64 *due_us);

#endif
