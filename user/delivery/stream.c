// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/stream.h"

#include <sodium.h>
#include <stdlib.h>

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

void stream_free(struct delivery *d, struct stream *s)
{
	history_drop_all(&d->history, &s->held.chunks);
	history_drop_all(&d->history, &s->held.answers);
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

struct source stream_source(const struct stream *s)
{
	return (struct source){ s->topic->name, s->origin.name, s->origin.epoch };
}

void streams_count_unrouted(struct delivery *d, int change)
{
	d->n_unrouted += (size_t)change;
	d->history.stream_bytes = d->n_unrouted * STREAM_BYTES;
}

static u64 secret_hash(const struct delivery *d, u64 value)
{
	u64 hash;

	crypto_shorthash((u8 *)&hash, (const u8 *)&value, sizeof(value), (const u8 *)d->id_key);
	return hash;
}

/*
 * The high bits of an id are a secret hash of the low bits. So the publisher finds a stream by the
 * low bits alone, while an observer cannot tell that two ids have one publisher.
 */
static u64 id_of(const struct delivery *d, u64 low_bits)
{
	return (secret_hash(d, low_bits) & ~(SEQ_LIMIT - 1)) | low_bits;
}

u64 stream_new_id(struct delivery *d)
{
	u64 id;

	do
		id = id_of(d, secret_hash(d, rng_next(&d->rng)) % SEQ_LIMIT | 1);
	while (map_get(&d->streams, id));
	return id;
}

struct stream *stream_find_own(const struct delivery *d, u64 low_bits)
{
	struct stream *s = map_get(&d->streams, id_of(d, low_bits));

	return s && s->outbox ? s : NULL;
}
