// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/stream.h"

#include "delivery/window.h"

#define GUESSED_RTT_US (10 * MSEC)

void stream_wake(struct delivery *d, struct stream *s)
{
	timer_advance(&d->timers, &s->timer, d->now_us);
}

void streams_wake_all(struct delivery *d)
{
	struct stream *s;

	map_for_each(&d->streams, s) {
		if (s->tree.n_branches)
			stream_wake(d, s);
	}
}

u64 stream_age(const struct delivery *d, const struct stream *s)
{
	return (u64)CLAMP((s64)d->now_us - s->born_us, 0, (s64)COUNT_LIMIT - 1);
}

struct source stream_source(const struct stream *s)
{
	return (struct source){ s->topic->name, s->origin.name, s->origin.epoch };
}

u64 stream_rtt_us(struct delivery *d, u64 peer)
{
	u64 rtt_us = peer ? d->ops->rtt_us(d->ctx, peer) : 0;

	return rtt_us ? MIN(rtt_us, RTT_MAX_US) : GUESSED_RTT_US;
}
