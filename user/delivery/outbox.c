// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/outbox.h"

#include <stdlib.h>

#include "delivery/topic.h"

/* What a stream may always have pending, even while others fill the node's share of history. */
#define RESERVED_BYTES (4 * KIB)

/* A chunk that waits this long to be sent shows a slow path, and not just a fast publisher. */
#define SLOW_PATH_US SEC

struct stream *outbox_stream(struct delivery *d, struct topic *topic)
{
	struct stream *s = topic->own;

	if (s)
		return s;
	s = stream_new(d, stream_new_id(d), topic->id);
	s->origin = d->self;
	if (!topic_is_permanent(topic))
		s->origin.epoch = d->epoch;
	s->topic = topic;
	s->outbox = xcalloc(1, sizeof(*s->outbox));
	s->outbox->next.event = 1;
	s->outbox->room = chunk_room(&s->origin);
	TAILQ_INSERT_TAIL(&d->idle, s, by_use);
	streams_count_unrouted(d, 1);
	topic->own = s;
	return s;
}

void outbox_free(struct delivery *d, struct stream *s)
{
	d->stats.pending_bytes -= s->outbox->pending_bytes;
	free(s->outbox->open_data);
	free(s->outbox);
}

static size_t node_share(const struct delivery *d)
{
	return d->history.budget / 4 * 3;
}

static const struct chunk *chunk_at(const struct stream *s, u64 seq)
{
	const struct held *held = map_get(&s->held.chunks, seq);

	return &held->chunk;
}

/* Whether the queue of unsent chunks is long and moves quickly. More would then only add delay. */
static bool has_queued_enough(const struct delivery *d, const struct stream *s)
{
	return s->outbox->unsent_bytes >= d->history.budget / 8 &&
	       stream_age(d, s) < chunk_at(s, s->outbox->sent)->stamp + SLOW_PATH_US;
}

/*
 * A stream may pin four times as much as is still free of the node's share, like a port in a
 * switch's shared buffer. So a stream with a slow subscriber gets most of history, yet never all.
 */
bool outbox_has_room(const struct delivery *d, const struct stream *s, const struct record *record)
{
	const struct outbox *outbox = s->outbox;

	if (outbox->pending_bytes + record->payload_len < RESERVED_BYTES)
		return true;
	return !has_queued_enough(d, s) &&
	       outbox->pending_bytes / 4 + d->stats.pending_bytes < node_share(d);
}

bool outboxes_are_full(const struct delivery *d)
{
	return d->stats.pending_bytes >= node_share(d);
}

bool outbox_is_filling(const struct delivery *d, const struct outbox *outbox)
{
	return outbox->pending_bytes >= d->history.budget / 32 ||
	       d->stats.pending_bytes >= d->history.budget / 4;
}

static void charge(struct delivery *d, struct outbox *outbox, size_t added, size_t removed)
{
	outbox->pending_bytes += added - removed;
	d->stats.pending_bytes += added - removed;
}

static void close_chunk(struct delivery *d, struct stream *s, struct chunk *chunk)
{
	struct outbox *outbox = s->outbox;
	struct held *held;

	chunk->seq = outbox->next.seq++;
	chunk->prev_stamp = outbox->last_stamp;
	outbox->last_stamp = chunk->stamp;
	held = history_add_chunk(&d->history, &s->held, chunk, TIER_PINNED);
	charge(d, outbox, held_bytes(held), 0);
	outbox->unsent_bytes += held_bytes(held);
}

void outbox_close_batch(struct delivery *d, struct stream *s)
{
	struct outbox *outbox = s->outbox;

	if (!outbox->open_data)
		return;
	close_chunk(d, s, &outbox->open);
	charge(d, outbox, 0, PLAIN_MAX_BYTES);
	free(outbox->open_data);
	outbox->open_data = NULL;
}

static void add_to_batch(struct delivery *d, struct stream *s, const struct record *record,
			 size_t size)
{
	struct outbox *outbox = s->outbox;

	if (!outbox->open_data) {
		outbox->open_data = xmalloc(PLAIN_MAX_BYTES);
		outbox->open = (struct chunk){ .kind = CHUNK_BATCH,
					       .event = outbox->next.event,
					       .data = outbox->open_data };
		charge(d, outbox, PLAIN_MAX_BYTES, 0);
	}
	put_record(&ENCODER(outbox->open_data + outbox->open.len, size), record);
	outbox->open.len += size;
	outbox->open.stamp = stream_age(d, s);
}

static void add_fragments(struct delivery *d, struct stream *s, const struct record *record,
			  size_t size)
{
	struct chunk chunk = { .kind = CHUNK_FRAGMENT,
			       .event = s->outbox->next.event,
			       .stamp = stream_age(d, s),
			       .total = (u32)size };
	size_t head_size = size - record->payload_len;
	u8 bytes[2 * VARINT_MAX_BYTES + RECORD_MAX_ATTRS + PLAIN_MAX_BYTES];
	struct encoder e = ENCODER(bytes, sizeof(bytes));

	/* Only the fragments that begin before the payload need a copy, to join the two parts. */
	put_record_head(&e, record);
	put_bytes(&e, record->payload, MIN(record->payload_len, PLAIN_MAX_BYTES));
	for (; chunk.offset < chunk.total; chunk.offset += chunk.len) {
		chunk.data = chunk.offset < head_size
				     ? bytes + chunk.offset
				     : record->payload + (chunk.offset - head_size);
		chunk.len = (u16)MIN(s->outbox->room, chunk.total - chunk.offset);
		close_chunk(d, s, &chunk);
	}
}

bool outbox_fits_batch(const struct outbox *outbox, const struct record *record)
{
	return outbox->open_data && outbox->open.len + record_size(record) <= outbox->room;
}

void outbox_add(struct delivery *d, struct stream *s, const struct record *record)
{
	size_t size = record_size(record);

	if (s->outbox->open.len + size > s->outbox->room)
		outbox_close_batch(d, s);
	if (size <= s->outbox->room)
		add_to_batch(d, s, record, size);
	else
		add_fragments(d, s, record, size);
	s->outbox->next.event++;
	s->outbox->published_us = d->now_us;
}

u64 outbox_end(const struct outbox *outbox)
{
	return outbox->next.seq + (outbox->open_data != NULL);
}

/* `seq` must be held, or be the next chunk to be closed. */
static struct stream_position position_of(const struct stream *s, u64 seq)
{
	const struct outbox *outbox = s->outbox;

	if (seq < outbox->next.seq)
		return (struct stream_position){ seq, chunk_at(s, seq)->event };
	return (struct stream_position){ seq, outbox->open_data ? outbox->open.event
								: outbox->next.event };
}

const struct chunk *outbox_take(struct delivery *d, struct stream *s)
{
	struct outbox *outbox = s->outbox;
	const struct held *held;

	if (outbox->sent == outbox->next.seq)
		outbox_close_batch(d, s);
	held = history_next_chunk(&s->held, outbox->sent++);
	outbox->unsent_bytes -= held_bytes(held);
	return &held->chunk;
}

void outbox_release(struct delivery *d, struct stream *s, u64 below)
{
	struct outbox *outbox = s->outbox;

	for (; outbox->released < below; outbox->released++) {
		struct held *held = history_next_chunk(&s->held, outbox->released);

		charge(d, outbox, 0, held_bytes(held));
		history_move(&d->history, held, TIER_PUBLISHED);
	}
}

void outbox_skip_all(struct delivery *d, struct stream *s)
{
	outbox_close_batch(d, s);
	s->outbox->sent = s->outbox->next.seq;
	s->outbox->unsent_bytes = 0;
	outbox_release(d, s, s->outbox->sent);
}

u64 outbox_seek(const struct stream *s, u64 stamp)
{
	u64 low = s->held.evicted_below, high = s->outbox->next.seq;

	while (low < high) {
		u64 middle = low + (high - low) / 2;

		if (chunk_at(s, middle)->stamp < stamp)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

u64 outbox_stamp_before(const struct stream *s, u64 seq)
{
	return seq < s->outbox->next.seq ? chunk_at(s, seq)->prev_stamp : s->outbox->last_stamp;
}

bool outbox_put_position(struct encoder *e, const struct delivery *d, const struct stream *s,
			 u64 item)
{
	u64 seq = s->held.evicted_below, stamp = item_seq(item) * SEEK_UNIT_US;
	bool gone = true;
	struct stream_position position;

	if (item_kind(item) == ITEM_HEAD) {
		put_head(e, &(struct head){ s->origin, stream_age(d, s),
					    position_of(s, s->outbox->sent),
					    outbox_stamp_before(s, s->outbox->sent) });
		return true;
	}
	if (item_kind(item) == ITEM_SEEK) {
		seq = MIN(outbox_seek(s, stamp), s->outbox->sent);
		gone = seq && outbox_stamp_before(s, seq) >= stamp;
	} else if (item_seq(item) >= seq) {
		return false;
	}
	position = position_of(s, seq);
	put_u8(e, gone ? PLAIN_GONE : PLAIN_START);
	put_stream_position(e, position);
	return true;
}
