// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/stream.h"

#include "base/contact.h"
#include "delivery/window.h"

#define GUESSED_RTT_US (10 * MSEC)

void stream_wake(struct delivery *d, struct stream *s)
{
	timer_advance(&d->timers, &s->timer, d->now_us);
}

u64 stream_age(const struct delivery *d, const struct stream *s)
{
	return (u64)CLAMP((s64)d->now_us - s->born_us, 0, (s64)COUNT_LIMIT - 1);
}

struct source stream_source(const struct stream *s)
{
	return (struct source){ s->topic->name, s->origin.name, s->origin.epoch };
}

void stream_tell(struct delivery *d, const struct stream *s, u64 peer, struct note *note)
{
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));

	note->stream = s->id;
	put_note(&e, note);
	d->ops->send(d->ctx, peer, buf, e.len);
}

u64 stream_rtt_us(struct delivery *d, u64 peer)
{
	u64 rtt_us = peer ? d->ops->rtt_us(d->ctx, peer) : 0;

	return rtt_us ? MIN(rtt_us, RTT_MAX_US) : GUESSED_RTT_US;
}
