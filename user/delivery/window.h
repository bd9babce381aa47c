/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A congestion window in datagrams, for publishers and for pulls. It follows TCP Reno with CUBIC's
 * gentler pair of constants (RFC 9438, section 4.3), which takes the same share of a bottleneck.
 */
#ifndef DELIVERY_WINDOW_H
#define DELIVERY_WINDOW_H

#include "base/base.h"

/* A longer round trip tells of a process that was stopped, not of the path. */
#define RTT_MAX_US SEC

struct window {
	double size;
	double threshold; /* where slow start ends */
	u32 max;
	u64 srtt_us; /* 0 until measured */
	u64 rttvar_us;
	u64 min_rtt_us;
};

void window_init(struct window *window, u32 max);

/* That many datagrams have left the network. */
void window_grow(struct window *window, u64 datagrams);

/* At most once a round trip. */
void window_shrink(struct window *window);

void window_measure(struct window *window, u64 rtt_us);

static inline u64 window_size(const struct window *window)
{
	return (u64)window->size;
}

#endif
