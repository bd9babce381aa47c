// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/peers.h"

#include <stdlib.h>

#include "base/contact.h"

/* Under way to one neighbour, so that thousands of streams cannot fill its socket. */
#define MAX_SEGMENTS 16
#define MAX_ACKS MAX_SEGMENTS

#define HEADER_MAX_BYTES (3 + (MAX_ACKS + 1) * VARINT_MAX_BYTES)
#define SEGMENT_BYTES (MESSAGE_MAX_BYTES - HEADER_MAX_BYTES)
#define SEGMENT_URGENT 1

/* An urgent segment's acknowledgement waits this long for the report that follows it. */
#define ACK_DELAY_US (2 * MSEC)
#define RETRY_MIN_US (5 * MSEC)
#define RETRY_MAX_DOUBLINGS 5

/* A neighbour that leaves this many segments unanswered for this long is silent. */
#define PATIENCE_US (500 * MSEC)
#define PATIENCE_SEGMENTS 4

TAILQ_HEAD(peer_notes, peer_note);

struct peer_note {
	TAILQ_ENTRY(peer_note) link;
	struct peer_segment *segment; /* NULL while it is queued */
	u64 key;
	bool urgent;
	u8 len;
	u8 bytes[NOTE_MAX_BYTES];
};

/* Sent, and not yet acknowledged. */
struct peer_segment {
	TAILQ_ENTRY(peer_segment) link;
	struct peer_notes notes;
	u64 number;
	u64 retry_us;
};

/* It exists while something is owed in either direction. */
struct delivery_peer {
	u64 epoch;
	struct timer timer;
	struct map notes;
	struct peer_notes queue;
	size_t queued_bytes;
	u64 queue_us; /* when the queue has to leave */
	TAILQ_HEAD(, peer_segment) segments;
	size_t n_segments;

	u64 acks[MAX_ACKS];
	size_t n_acks;
	u64 acks_us;

	/* Since its last acknowledgement. */
	u8 unanswered;
	bool silent;
	u64 waiting_us; /* from when it could have answered */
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
	for (struct peer_note *note = TAILQ_FIRST(&segment->notes), *next; note; note = next) {
		next = TAILQ_NEXT(note, link);
		free(map_del(&peer->notes, note->key));
	}
	TAILQ_REMOVE(&peer->segments, segment, link);
	peer->n_segments--;
	free(segment);
}

/* Takes the note out of the queue or its segment. */
static void detach(struct delivery_peer *peer, struct peer_note *note)
{
	struct peer_segment *segment = note->segment;

	if (segment) {
		TAILQ_REMOVE(&segment->notes, note, link);
		if (TAILQ_EMPTY(&segment->notes))
			segment_free(peer, segment);
		note->segment = NULL;
		return;
	}
	TAILQ_REMOVE(&peer->queue, note, link);
	peer->queued_bytes -= note->len;
}

static void set_silent(struct delivery *d, struct delivery_peer *peer, bool silent)
{
	if (peer->silent != silent)
		streams_wake_all(d);
	peer->silent = silent;
}

static void peer_free(struct delivery *d, struct delivery_peer *peer)
{
	struct peer_note *note;

	map_for_each(&peer->notes, note) {
		detach(peer, note);
		free(note);
	}
	map_clear(&peer->notes);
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
	if (peer->notes.count || peer->n_acks) {
		timer_set(&d->peer_timers, &peer->timer, due_us);
		return;
	}
	set_silent(d, peer, false);
	peer_free(d, peer);
}

/* A neighbour may be declined at several depths, and the order of those is not known. */
static u64 key_of(enum note_type type, u64 id, u8 depth)
{
	return mix64(id) + ((u64)type << 8 | depth);
}

void peers_tell(struct delivery *d, u64 epoch, const struct note *note, bool urgent)
{
	u64 key =
		key_of(note->type, note->id, note->type == NOTE_DECLINE ? note->decline.depth : 0);
	struct delivery_peer *peer = peer_get(d, epoch);
	struct peer_note *held = map_get(&peer->notes, key);
	struct encoder e;

	if (held) {
		detach(peer, held);
	} else if (peer->notes.count >= d->limits.notes && note->type != NOTE_STALE) {
		/* The publisher has to ask again. */
		d->stats.forgotten++;
		return;
	} else {
		held = xcalloc(1, sizeof(*held));
		held->key = key;
		map_put(&peer->notes, key, held);
	}
	e = ENCODER(held->bytes, sizeof(held->bytes));
	put_note(&e, note);
	held->len = (u8)e.len;
	held->urgent |= urgent;
	TAILQ_INSERT_TAIL(&peer->queue, held, link);
	peer->queued_bytes += held->len;

	/* A full segment gains nothing by waiting. */
	urgent = held->urgent || peer->queued_bytes >= SEGMENT_BYTES;
	peer->queue_us = earlier(peer->queue_us, d->now_us + (urgent ? 0 : RIDE_US));
	reschedule(d, peer);
}

void peers_withdraw_poll(struct delivery *d, u64 epoch, u64 stream)
{
	struct delivery_peer *peer = map_get(&d->peers, epoch);
	struct peer_note *note = peer ? map_del(&peer->notes, key_of(NOTE_POLL, stream, 0)) : NULL;

	if (!note)
		return;
	detach(peer, note);
	free(note);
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
	u64 from_us = d->now_us + (urgent ? 0 : RIDE_US);

	segment->retry_us = from_us + 2 * stream_rtt_us(d, peer->epoch) +
			    (RETRY_MIN_US << MIN(peer->unanswered, RETRY_MAX_DOUBLINGS));
	peer->retry_us = earlier(peer->retry_us, segment->retry_us);
	peer->waiting_us = earlier(peer->waiting_us, from_us);
}

/* With no segment it sends the acknowledgements alone. */
static void transmit(struct delivery *d, struct delivery_peer *peer, struct peer_segment *segment,
		     bool urgent)
{
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));
	const struct peer_note *note;

	put_u8(&e, MESSAGE_SEGMENT);
	put_u8(&e, urgent ? SEGMENT_URGENT : 0);
	put_u8(&e, peer->n_acks);
	for (size_t i = 0; i < peer->n_acks; i++)
		put_varint(&e, peer->acks[i]);
	peer->n_acks = 0;
	peer->acks_us = NEVER;
	if (segment) {
		put_varint(&e, segment->number);
		TAILQ_FOREACH(note, &segment->notes, link)
			put_bytes(&e, note->bytes, note->len);
		await_ack(d, peer, segment, urgent);
	}
	d->ops->send(d->ctx, peer->epoch, buf, e.len);
}

static void send_segment(struct delivery *d, struct delivery_peer *peer, bool urgent)
{
	struct peer_segment *segment = xmalloc(sizeof(*segment));
	struct peer_note *note;
	size_t len = 0;

	segment->number = ++d->last_segment;
	TAILQ_INIT(&segment->notes);
	while ((note = TAILQ_FIRST(&peer->queue)) && len + note->len <= SEGMENT_BYTES) {
		detach(peer, note);
		TAILQ_INSERT_TAIL(&segment->notes, note, link);
		note->segment = segment;
		len += note->len;
		urgent |= note->urgent;
	}
	TAILQ_INSERT_TAIL(&peer->segments, segment, link);
	peer->n_segments++;

	/* The segment that closes the window must not be left to wait for a heartbeat. */
	transmit(d, peer, segment, urgent || !has_window(peer));
}

static void flush(struct delivery *d, struct delivery_peer *peer, bool urgent)
{
	while (!TAILQ_EMPTY(&peer->queue) && has_window(peer))
		send_segment(d, peer, urgent);
	if (peer->n_acks)
		transmit(d, peer, NULL, false);
}

void peers_ride(struct delivery *d, u64 epoch)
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

/* Any acknowledgement shows that the neighbour hears us, also one of notes since replaced. */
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
	peer->acks_us = earlier(peer->acks_us, d->now_us + (urgent ? ACK_DELAY_US : RIDE_US));
	if (peer->n_acks == MAX_ACKS)
		transmit(d, peer, NULL, false);
}

static bool notes_are_valid(struct decoder notes)
{
	struct note note;

	while (notes.left)
		get_note(&notes, &note);
	return !notes.bad;
}

bool peers_receive(struct delivery *d, u64 from, struct decoder segment, peers_note_fn *on_note)
{
	bool urgent = get_u8(&segment) & SEGMENT_URGENT;
	size_t n_acks = get_u8(&segment);
	struct delivery_peer *peer;
	u64 acks[UINT8_MAX], number;
	struct note note;

	for (size_t i = 0; i < n_acks; i++)
		acks[i] = get_varint(&segment);
	number = segment.left ? get_varint(&segment) : 0;
	if (!notes_are_valid(segment) || !number != !segment.left)
		return false;

	peer = peer_get(d, from);
	for (size_t i = 0; i < n_acks; i++)
		take_ack(d, peer, acks[i]);
	if (number)
		owe_ack(d, peer, number, urgent);
	reschedule(d, peer);
	while (segment.left) {
		get_note(&segment, &note);
		on_note(d, from, &note, number);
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
