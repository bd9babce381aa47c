/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Congestion control for publishers and for pulls, counted in datagrams. The window is CUBIC's (RFC
 * 9438), so it takes TCP's share of a bottleneck. Unlike TCP it ignores scattered loss while the
 * round trip shows no queue, because such loss is not congestion and sending less would not end it.
 */
#ifndef DELIVERY_WINDOW_H
#define DELIVERY_WINDOW_H

#include "base/base.h"

/* A longer round trip tells of a process that was stopped, not of the path. */
#define RTT_MAX_US SEC

struct window {
	double size;
	u32 max;
	bool slow_start;
	double plateau; /* W_max: where the cubic curve is flat */
	double past_s; /* t - K: the seconds since the curve reached the plateau, negative before */
	double reno;   /* W_est: the size that Reno would have */

	u64 srtt_us; /* 0 until measured */
	u64 rttvar_us;
	u64 last_rtt_us;
	u64 shrunk_us;
	u64 queue_end_us; /* until then a loss is put down to the queue that was last seen */

	u64 pace_ns; /* when the next datagram may leave */
	u64 sent_us;
	u32 burst; /* this many more datagrams may leave without being paced */
};

/* The round trips of one path, which starts zeroed. */
struct window_path {
	u32 min_rtt_us;
	u32 last_rtt_us;
	u32 jitter_us;
};

void window_init(struct window *window, u32 max);

static inline u64 window_size(const struct window *window)
{
	return (u64)window->size;
}

/* That many datagrams have been acknowledged. */
void window_grow(struct window *window, u64 datagrams, u64 now_us);

/* Call for a loss of what was sent since the window last shrank. Returns whether it shrinks. */
bool window_on_loss(struct window *window, bool heavy, u64 now_us);

void window_measure(struct window *window, u64 rtt_us);

/* Call after window_measure(), with the path that was measured. Looks for a queue on that path. */
void window_watch_path(struct window *window, struct window_path *path, u64 now_us);

/* Counts a datagram against the pace, which spreads a window over its round trip. */
void window_on_send(struct window *window, u64 now_us);

static inline u64 window_due_us(const struct window *window)
{
	return window->pace_ns / 1000;
}

/* Tells heavy loss from scattered loss, as a leaky bucket. It starts zeroed. */
struct loss_meter {
	u64 position;
	u64 drained; /* the position at which it is empty */
};

/*
 * Counts the loss of the chunk at that position in its stream, and returns whether loss is heavy.
 * `per_datagram` is how many chunks one lost datagram takes with it.
 */
bool loss_meter_add(struct loss_meter *meter, u64 position, u32 per_datagram);

#endif
