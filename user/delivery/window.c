// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/window.h"

#define INITIAL_SIZE 32.0

/* Above TCP's, because the losses of all subscribers add up in one window. */
#define MIN_SIZE 8.0

/* A loss is heard of late, so slow start ends as soon as a queue adds this much delay. */
#define QUEUEING_US (16 * MSEC)

#define BETA 0.7
#define ALPHA (3 * (1 - BETA) / (1 + BETA))

void window_init(struct window *window, u32 max)
{
	*window = (struct window){ .size = INITIAL_SIZE, .threshold = max, .max = max };
}

void window_grow(struct window *window, u64 datagrams)
{
	double step = window->size < window->threshold ? 1 : ALPHA / window->size;

	window->size = MIN(window->size + step * (double)datagrams, window->max);
}

void window_shrink(struct window *window)
{
	/* Slow start has doubled past the limit by the time that it hears of it. */
	double factor = window->size < window->threshold ? BETA / 2 : BETA;

	window->size = MAX(window->size * factor, MIN_SIZE);
	window->threshold = window->size;
}

/* RFC 6298, section 2. */
void window_measure(struct window *window, u64 rtt_us)
{
	u64 error_us;

	rtt_us = MIN(rtt_us, RTT_MAX_US);
	error_us = MAX(window->srtt_us, rtt_us) - MIN(window->srtt_us, rtt_us);
	if (!window->srtt_us) {
		window->srtt_us = MAX(rtt_us, 1);
		window->rttvar_us = rtt_us / 2;
		window->min_rtt_us = rtt_us;
		return;
	}
	window->min_rtt_us = MIN(window->min_rtt_us, rtt_us);
	if (rtt_us > 2 * window->min_rtt_us + QUEUEING_US)
		window->threshold = MIN(window->threshold, window->size);
	window->rttvar_us = (3 * window->rttvar_us + error_us) / 4;
	window->srtt_us = MAX((7 * window->srtt_us + rtt_us) / 8, 1);
}
