/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A publisher's congestion window, and its retransmission timeout, which is estimated as TCP's is.
 */
#ifndef OVERLAY_GOSSKIP_PACING_H
#define OVERLAY_GOSSKIP_PACING_H

#include "base/base.h"

#define PACING_MAX_WINDOW 256

struct pacing {
	unsigned int window; /* transfers that may be in flight */
	u64 rtt_us;	     /* smoothed; 0 until the first ack */
	u64 rtt_spread_us;
	u64 shrunk_us;
};

void pacing_init(struct pacing *pacing);
void pacing_measure(struct pacing *pacing, u64 rtt_us);

/* How long to wait for an ack. The wait doubles with each earlier try, up to a bound. */
u64 pacing_timeout_us(const struct pacing *pacing, unsigned int tries);

/* A first try has completed, or has timed out. The window halves at most once in a round trip. */
void pacing_grow(struct pacing *pacing);
void pacing_shrink(struct pacing *pacing, u64 now_us);

#endif
