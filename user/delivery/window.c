// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/window.h"

#include <math.h>

#include "delivery/chunk.h"

#define INITIAL_SIZE 32.0

/* Larger than TCP's least window, because the losses of all subscribers add up in one window. */
#define MIN_SIZE 8

/* The size of a TCP segment, in chunks. The RFC's constants count in segments. */
#define SEGMENT (1448.0 / PLAIN_MAX_BYTES)

/* RFC 9438, sections 4.3, 4.6 and 5.1. */
#define BETA 0.7
#define ALPHA (SEGMENT * 3 * (1 - BETA) / (1 + BETA))
#define CUBIC_C (SEGMENT * 0.4)

/* A loss is heard of late, so slow start ends as soon as a queue adds this much delay. */
#define SLOW_START_QUEUE_US (16 * MSEC)

/* A round trip shows a queue if it exceeds the least round trip by 1/QUEUE_FRACTION. */
#define QUEUE_FRACTION 8

/* While there is no queue, the window grows by an extra 1/ROOM_FRACTION in each round trip. */
#define ROOM_FRACTION 16

/*
 * For how many round trips a queue is blamed for losses. A publisher hears of a loss only once it
 * has been repaired, which takes about this long.
 */
#define QUEUE_MEMORY_RTTS 3

/* A policer or a shallow buffer adds no delay. It shows by losing more than one datagram in 16. */
#define TOLERATED_LOSS 16
#define TOLERATED_BURST 6

/* A burst may leave unpaced after a pause, and the slack makes up for a timer that fires late. */
#define BURST_DATAGRAMS 16
#define SLACK_NS 1000000

void window_init(struct window *window, u32 max)
{
	*window = (struct window){ .size = INITIAL_SIZE, .max = max, .slow_start = true };
}

/* RFC 9438, section 4.2. */
static void begin_curve(struct window *window, double plateau)
{
	window->slow_start = false;
	window->plateau = plateau;
	window->past_s = cbrt((window->size - plateau) / CUBIC_C);
	window->reno = window->size;
}

/* Whether the path shows no queue. CUBIC alone would take many seconds to fill such a path. */
static bool has_room(const struct window *window, u64 now_us)
{
	return now_us >=
	       MAX(window->queue_end_us, window->shrunk_us + QUEUE_MEMORY_RTTS * window->srtt_us);
}

/* CUBIC's time advances with acks and not with the clock, so an unused window does not grow. */
void window_grow(struct window *window, u64 datagrams, u64 now_us)
{
	double acked = (double)datagrams, rtts = acked / window->size;
	double lift = has_room(window, now_us) ? acked / ROOM_FRACTION : 0;
	double target = window->size + acked;

	if (!window->slow_start) {
		window->past_s += rtts * (double)window->srtt_us / SEC;
		window->plateau += lift;
		window->reno += lift + rtts * ALPHA;
		target = MAX(window->plateau + CUBIC_C * pow(window->past_s, 3), window->reno);
		target = MIN(target, window->size + acked / 2);
	}
	window->size = MIN(target, window->max);
}

bool window_on_loss(struct window *window, bool heavy, u64 now_us)
{
	double limit = window->size;

	if (!heavy && now_us >= window->queue_end_us)
		return false;

	/* By the time that a loss is heard of, slow start has doubled the window once more. */
	if (window->slow_start)
		limit /= 2;
	window->size = MAX(limit * BETA, MIN_SIZE);

	/*
	 * Fast convergence (RFC 9438, section 4.7): a falling limit means that a new flow needs
	 * room.
	 */
	begin_curve(window, limit < window->plateau ? limit * (1 + BETA) / 2 : limit);
	window->shrunk_us = now_us;
	window->queue_end_us = 0;
	return true;
}

/* RFC 6298, section 2. */
void window_measure(struct window *window, u64 rtt_us)
{
	u64 error_us;

	rtt_us = CLAMP(rtt_us, 1, RTT_MAX_US);
	error_us = MAX(window->srtt_us, rtt_us) - MIN(window->srtt_us, rtt_us);
	if (window->srtt_us) {
		window->rttvar_us = (3 * window->rttvar_us + error_us) / 4;
		window->srtt_us = (7 * window->srtt_us + rtt_us) / 8;
	} else {
		window->srtt_us = rtt_us;
		window->rttvar_us = rtt_us / 2;
	}
	window->last_rtt_us = rtt_us;
}

/* A sample of 1.5 times the least or more may be a retransmission, so it takes two to count. */
void window_watch_path(struct window *window, struct window_path *path, u64 now_us)
{
	u32 rtt_us = (u32)window->last_rtt_us, least_us = MIN(path->min_rtt_us ?: rtt_us, rtt_us);
	u32 sure_us = rtt_us < least_us + least_us / 2 ? rtt_us : MIN(rtt_us, path->last_rtt_us);
	u32 queued_us = least_us + least_us / QUEUE_FRACTION;
	u32 fall_us = path->last_rtt_us - MIN(rtt_us, path->last_rtt_us);

	/* A queue that is building only makes round trips longer, so a fall counts as jitter. */
	*path = (struct window_path){ least_us, rtt_us, MAX(path->jitter_us, fall_us) };

	/* A sample from before the window shrank shows a queue that we have already reacted to. */
	if (now_us < window->shrunk_us + rtt_us)
		return;
	if (sure_us > queued_us)
		window->queue_end_us = now_us + (u64)QUEUE_MEMORY_RTTS * sure_us;
	if (window->slow_start && sure_us > queued_us + SLOW_START_QUEUE_US + path->jitter_us)
		begin_curve(window, window->size);

	/* The least window makes no queue, so a longer round trip means a longer path. */
	if (window_size(window) == MIN_SIZE)
		path->min_rtt_us = sure_us;
}

/* The pacing gains, 2 in slow start and 1.2 after it, are those of Linux's TCP. */
void window_on_send(struct window *window, u64 now_us)
{
	double rtt_ns = 1000 * (double)MIN(window->srtt_us, window->last_rtt_us);
	u64 step_ns = (u64)(rtt_ns / (window->slow_start ? 2 : 1.2) / window->size);
	u64 now_ns = now_us * 1000;

	if (now_us >= window->sent_us + window->srtt_us)
		window->burst = BURST_DATAGRAMS;
	window->sent_us = now_us;
	if (window->burst) {
		window->burst--;
		step_ns = 0;
	}

	/* The upper bound keeps an unpaced publisher from pushing the pace far into the future. */
	window->pace_ns = CLAMP(window->pace_ns, now_ns - MIN(now_ns, SLACK_NS),
				now_ns + BURST_DATAGRAMS * step_ns) +
			  step_ns;
}

bool loss_meter_add(struct loss_meter *meter, u64 position, u32 per_datagram)
{
	u64 full = position + (u64)per_datagram * TOLERATED_BURST * TOLERATED_LOSS;

	/* A repeated pull may time out after later ones. The meter only moves forward. */
	if (position < meter->position)
		return false;
	meter->position = position;
	meter->drained = CLAMP(meter->drained, position, full) + TOLERATED_LOSS;
	return meter->drained > full;
}
