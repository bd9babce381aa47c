// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/peers.h"

#include <stdlib.h>

#include "base/contact.h"

/* Unacknowledged segments to one neighbour, so that thousands of streams cannot fill its socket. */
#define MAX_SEGMENTS 16
#define MAX_ACKS MAX_SEGMENTS

#define HEADER_MAX_BYTES (3 + (MAX_ACKS + 1) * VARINT_MAX_BYTES)
#define SEGMENT_BYTES (MESSAGE_MAX_BYTES - HEADER_MAX_BYTES)
#define SEGMENT_URGENT 1

/* The ack of an urgent segment waits this long, to share a segment with the frames that answer. */
#define ACK_DELAY_US (2 * MSEC)
#define RETRY_MIN_US (5 * MSEC)
#define RETRY_MAX_DOUBLINGS 5

/* A neighbour that leaves this many segments unanswered for this long is silent. */
#define PATIENCE_US (500 * MSEC)
#define PATIENCE_SEGMENTS 4

TAILQ_HEAD(peer_frames, peer_frame);

struct peer_frame {
	TAILQ_ENTRY(peer_frame) link;
	struct peer_segment *segment; /* NULL while it is queued */
	u64 key;
	bool urgent;
	u8 len;
	u8 bytes[CONTROL_MAX_BYTES];
};

/* Sent, and not yet acknowledged. */
struct peer_segment {
	TAILQ_ENTRY(peer_segment) link;
	struct peer_frames frames;
	u64 number;
	u64 retry_us;
};

/* A neighbour. The entry exists only while frames or segment acks for it are outstanding. */
struct delivery_peer {
	u64 epoch;
	struct timer timer;
	struct map frames; /* queued or in a segment, by key_of() */
	struct peer_frames queue;
	size_t queued_bytes;
	u64 queue_us; /* when the queue has to leave */
	TAILQ_HEAD(, peer_segment) segments;
	size_t n_segments;

	u64 acks[MAX_ACKS]; /* the numbers of the segments that we have yet to acknowledge */
	size_t n_acks;
	u64 acks_us;

	/* These are reset by any ack from the neighbour. */
	u8 unanswered; /* timeouts in a row */
	bool silent;
	u64 waiting_us; /* since when an ack has been due */
	u64 retry_us;
};

static struct delivery_peer *peer_get(struct delivery *d, u64 epoch)
{
	struct delivery_peer *peer = map_get(&d->peers, epoch);

	if (peer)
		return peer;
	peer = xcalloc(1, sizeof(*peer));
	peer->epoch = epoch;
	peer->queue_us = peer->acks_us = peer->waiting_us = peer->retry_us = NEVER;
	TAILQ_INIT(&peer->queue);
	TAILQ_INIT(&peer->segments);
	map_put(&d->peers, epoch, peer);
	return peer;
}

static void segment_free(struct delivery_peer *peer, struct peer_segment *segment)
{
	for (struct peer_frame *frame = TAILQ_FIRST(&segment->frames), *next; frame; frame = next) {
		next = TAILQ_NEXT(frame, link);
		free(map_del(&peer->frames, frame->key));
	}
	TAILQ_REMOVE(&peer->segments, segment, link);
	peer->n_segments--;
	free(segment);
}

/* Takes the frame out of the queue or out of its segment. */
static void detach(struct delivery_peer *peer, struct peer_frame *frame)
{
	struct peer_segment *segment = frame->segment;

	if (segment) {
		TAILQ_REMOVE(&segment->frames, frame, link);
		if (TAILQ_EMPTY(&segment->frames))
			segment_free(peer, segment);
		frame->segment = NULL;
		return;
	}
	TAILQ_REMOVE(&peer->queue, frame, link);
	peer->queued_bytes -= frame->len;
}

static void set_silent(struct delivery *d, struct delivery_peer *peer, bool silent)
{
	if (peer->silent != silent)
		streams_wake_all(d);
	peer->silent = silent;
}

static void peer_free(struct delivery *d, struct delivery_peer *peer)
{
	struct peer_frame *frame;

	map_for_each(&peer->frames, frame) {
		detach(peer, frame);
		free(frame);
	}
	map_clear(&peer->frames);
	timer_set(&d->peer_timers, &peer->timer, NEVER);
	free(map_del(&d->peers, peer->epoch));
}

static bool has_window(const struct delivery_peer *peer)
{
	return peer->n_segments < (peer->silent ? 1 : MAX_SEGMENTS);
}

/* May free the peer. */
static void reschedule(struct delivery *d, struct delivery_peer *peer)
{
	u64 due_us = earlier(peer->acks_us, peer->retry_us);

	if (TAILQ_EMPTY(&peer->queue))
		peer->queue_us = NEVER;
	if (has_window(peer))
		due_us = earlier(due_us, peer->queue_us);
	if (peer->frames.count || peer->n_acks) {
		timer_set(&d->peer_timers, &peer->timer, due_us);
		return;
	}
	set_silent(d, peer, false);
	peer_free(d, peer);
}

/*
 * A frame replaces an older one with the same key. Declines are keyed by depth too: a neighbour's
 * polls at several depths may arrive in any order, and each needs its own answer.
 */
static u64 key_of(enum control_type type, u64 id, u8 depth)
{
	return mix64(id) + ((u64)type << 8 | depth);
}

void peers_send(struct delivery *d, u64 epoch, const struct control_frame *frame, bool urgent)
{
	u64 key = key_of(frame->type, frame->id,
			 frame->type == CONTROL_DECLINE ? frame->survey.depth : 0);
	struct delivery_peer *peer = peer_get(d, epoch);
	struct peer_frame *held = map_get(&peer->frames, key);
	struct encoder e;

	if (held) {
		detach(peer, held);
	} else if (peer->frames.count >= d->limits.frames && frame->type != CONTROL_STALE) {
		/* The frame is dropped. Its publisher will time out and survey again. */
		d->stats.forgotten++;
		return;
	} else {
		held = xcalloc(1, sizeof(*held));
		held->key = key;
		map_put(&peer->frames, key, held);
	}
	e = ENCODER(held->bytes, sizeof(held->bytes));
	put_control_frame(&e, frame);
	held->len = (u8)e.len;
	held->urgent |= urgent;
	TAILQ_INSERT_TAIL(&peer->queue, held, link);
	peer->queued_bytes += held->len;

	/* A full segment gains nothing by waiting. */
	urgent = held->urgent || peer->queued_bytes >= SEGMENT_BYTES;
	peer->queue_us = earlier(peer->queue_us, d->now_us + (urgent ? 0 : PIGGYBACK_US));
	reschedule(d, peer);
}

void peers_withdraw_poll(struct delivery *d, u64 epoch, u64 stream)
{
	struct delivery_peer *peer = map_get(&d->peers, epoch);
	struct peer_frame *frame =
		peer ? map_del(&peer->frames, key_of(CONTROL_POLL, stream, 0)) : NULL;

	if (!frame)
		return;
	detach(peer, frame);
	free(frame);
	reschedule(d, peer);
}

bool peers_is_silent(struct delivery *d, u64 epoch)
{
	const struct delivery_peer *peer = map_get(&d->peers, epoch);

	return (peer && peer->silent) || !d->ops->is_linked(d->ctx, epoch);
}

static void await_ack(struct delivery *d, struct delivery_peer *peer, struct peer_segment *segment,
		      bool urgent)
{
	u64 from_us = d->now_us + (urgent ? 0 : PIGGYBACK_US);

	segment->retry_us = from_us + 2 * stream_rtt_us(d, peer->epoch) +
			    (RETRY_MIN_US << MIN(peer->unanswered, RETRY_MAX_DOUBLINGS));
	peer->retry_us = earlier(peer->retry_us, segment->retry_us);
	peer->waiting_us = earlier(peer->waiting_us, from_us);
}

/* Sends the segment with the acks that we owe, or only those acks if the segment is NULL. */
static void transmit(struct delivery *d, struct delivery_peer *peer, struct peer_segment *segment,
		     bool urgent)
{
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));
	const struct peer_frame *frame;

	put_u8(&e, MESSAGE_SEGMENT);
	put_u8(&e, urgent ? SEGMENT_URGENT : 0);
	put_u8(&e, peer->n_acks);
	for (size_t i = 0; i < peer->n_acks; i++)
		put_varint(&e, peer->acks[i]);
	peer->n_acks = 0;
	peer->acks_us = NEVER;
	if (segment) {
		put_varint(&e, segment->number);
		TAILQ_FOREACH(frame, &segment->frames, link)
			put_bytes(&e, frame->bytes, frame->len);
		await_ack(d, peer, segment, urgent);
	}
	d->ops->send(d->ctx, peer->epoch, buf, e.len);
}

static void send_segment(struct delivery *d, struct delivery_peer *peer, bool urgent)
{
	struct peer_segment *segment = xmalloc(sizeof(*segment));
	struct peer_frame *frame;
	size_t len = 0;

	segment->number = ++d->last_segment;
	TAILQ_INIT(&segment->frames);
	while ((frame = TAILQ_FIRST(&peer->queue)) && len + frame->len <= SEGMENT_BYTES) {
		detach(peer, frame);
		TAILQ_INSERT_TAIL(&segment->frames, frame, link);
		frame->segment = segment;
		len += frame->len;
		urgent |= frame->urgent;
	}
	TAILQ_INSERT_TAIL(&peer->segments, segment, link);
	peer->n_segments++;

	/* The segment that fills the window asks for a prompt ack, as nothing can follow it. */
	transmit(d, peer, segment, urgent || !has_window(peer));
}

static void flush(struct delivery *d, struct delivery_peer *peer, bool urgent)
{
	while (!TAILQ_EMPTY(&peer->queue) && has_window(peer))
		send_segment(d, peer, urgent);
	if (peer->n_acks)
		transmit(d, peer, NULL, false);
}

void peers_piggyback(struct delivery *d, u64 epoch)
{
	struct delivery_peer *peer = map_get(&d->peers, epoch);

	if (!peer)
		return;
	flush(d, peer, false);
	reschedule(d, peer);
}

static void retry(struct delivery *d, struct delivery_peer *peer)
{
	struct peer_segment *segment;

	peer->unanswered += peer->unanswered < UINT8_MAX;
	if (peer->unanswered >= PATIENCE_SEGMENTS && d->now_us >= peer->waiting_us + PATIENCE_US)
		set_silent(d, peer, true);
	peer->retry_us = NEVER;
	TAILQ_FOREACH(segment, &peer->segments, link) {
		transmit(d, peer, segment, true);
		if (peer->unanswered > 1)
			break;
	}
	flush(d, peer, true);
}

u64 peers_run(struct delivery *d)
{
	struct timer *timer;

	while ((timer = timers_pop(&d->peer_timers, d->now_us))) {
		struct delivery_peer *peer = container_of(timer, struct delivery_peer, timer);

		if (d->now_us < peer->retry_us) {
			flush(d, peer, false);
		} else if (d->ops->is_linked(d->ctx, peer->epoch)) {
			retry(d, peer);
		} else {
			set_silent(d, peer, true);
			peer_free(d, peer);
			continue;
		}
		reschedule(d, peer);
	}
	return timers_next_us(&d->peer_timers);
}

/* Any ack shows that the neighbour hears us, even that of a segment that we no longer hold. */
static void take_ack(struct delivery *d, struct delivery_peer *peer, u64 number)
{
	peer->unanswered = 0;
	peer->waiting_us = peer->retry_us = NEVER;
	set_silent(d, peer, false);
	for (struct peer_segment *segment = TAILQ_FIRST(&peer->segments), *next; segment;
	     segment = next) {
		next = TAILQ_NEXT(segment, link);
		if (segment->number == number)
			segment_free(peer, segment);
		else
			peer->retry_us = earlier(peer->retry_us, segment->retry_us);
	}
}

static void owe_ack(struct delivery *d, struct delivery_peer *peer, u64 number, bool urgent)
{
	peer->acks[peer->n_acks++] = number;
	peer->acks_us = earlier(peer->acks_us, d->now_us + (urgent ? ACK_DELAY_US : PIGGYBACK_US));
	if (peer->n_acks == MAX_ACKS)
		transmit(d, peer, NULL, false);
}

static bool frames_are_valid(struct decoder frames)
{
	struct control_frame frame;

	while (frames.left)
		get_control_frame(&frames, &frame);
	return !frames.bad;
}

bool peers_receive(struct delivery *d, u64 from, struct decoder segment, peers_frame_fn *on_frame)
{
	bool urgent = get_u8(&segment) & SEGMENT_URGENT;
	size_t n_acks = get_u8(&segment);
	struct delivery_peer *peer;
	u64 acks[UINT8_MAX], number;
	struct control_frame frame;

	for (size_t i = 0; i < n_acks; i++)
		acks[i] = get_varint(&segment);
	number = segment.left ? get_varint(&segment) : 0;
	if (!frames_are_valid(segment) || !number != !segment.left)
		return false;

	peer = peer_get(d, from);
	for (size_t i = 0; i < n_acks; i++)
		take_ack(d, peer, acks[i]);
	if (number)
		owe_ack(d, peer, number, urgent);
	reschedule(d, peer);
	while (segment.left) {
		get_control_frame(&segment, &frame);
		on_frame(d, from, &frame, number);
	}
	return true;
}

void peers_free(struct delivery *d)
{
	struct delivery_peer *peer;

	map_for_each(&d->peers, peer)
		peer_free(d, peer);
	map_clear(&d->peers);
	timers_clear(&d->peer_timers);
}
