// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/stream.h"

#include <stdlib.h>

#include "delivery/outbox.h"
#include "delivery/pull.h"
#include "delivery/reader.h"
#include "delivery/tree.h"
#include "delivery/window.h"

#define GUESSED_RTT_US (10 * MSEC)

struct stream *stream_new(struct delivery *d, u64 id, u64 route)
{
	struct stream *s = xcalloc(1, sizeof(*s));

	s->id = id;
	s->route = route;
	s->born_us = (s64)d->now_us;
	map_put(&d->streams, id, s);
	return s;
}

void stream_stop_reading(struct delivery *d, struct stream *s)
{
	reader_free(d, s);
	LIST_REMOVE(s, in_topic);
	s->topic = NULL;
}

void stream_free(struct delivery *d, struct stream *s)
{
	if (s->reader)
		stream_stop_reading(d, s);
	if (s->outbox)
		outbox_free(d, s);
	free(s->writer);
	if (s->tree.poll.head)
		tree_clear(d, s);
	pull_forget(d, s);
	history_drop_all(&d->history, &s->held);
	timer_set(&d->timers, &s->timer, NEVER);
	free(map_del(&d->streams, s->id));
}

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

void streams_tell_progress(struct delivery *d)
{
	d->progress++;
	d->ops->progress(d->ctx);
}

u64 stream_age(const struct delivery *d, const struct stream *s)
{
	return (u64)CLAMP((s64)d->now_us - s->born_us, 0, (s64)COUNT_LIMIT - 1);
}

u64 stream_time_us(const struct stream *s, u64 stamp)
{
	return (u64)MAX(s->born_us + (s64)stamp, 0);
}

u64 stream_rtt_us(struct delivery *d, u64 peer)
{
	u64 rtt_us = peer ? d->ops->rtt_us(d->ctx, peer) : 0;

	return rtt_us ? MIN(rtt_us, RTT_MAX_US) : GUESSED_RTT_US;
}
