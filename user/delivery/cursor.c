// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/cursor.h"

#include <stdlib.h>

#include "delivery/groups.h"
#include "delivery/recalls.h"
#include "delivery/subscriptions.h"

void cursor_report_gap(struct delivery *d, const struct stream *s, u64 lost)
{
	subscriptions_gap(d, s->topic, &s->origin, lost, d->now_us);
}

static void drop_partial(struct cursor *cursor)
{
	free(cursor->partial);
	cursor->partial = NULL;
}

static void skip_to_event(struct delivery *d, struct stream *s, struct cursor *cursor, u64 event)
{
	if (event <= cursor->next.event)
		return;
	cursor_report_gap(d, s, event - cursor->next.event);
	cursor->next.event = event;
	drop_partial(cursor);
}

static void deliver(struct delivery *d, struct stream *s, const struct cursor *cursor,
		    const struct chunk *chunk, const struct record *records, size_t n)
{
	struct events events = { { s->topic->name, s->origin.name, s->origin.epoch },
				 cursor->next.event,
				 records,
				 n,
				 stream_time_us(s, chunk->stamp) };

	if (s->topic->kind == TOPIC_CATALOG)
		recalls_on_entries(d, s, chunk->seq, &events);
	else if (s->topic->kind == TOPIC_GROUP)
		groups_deliver(d, s->topic, &events);
	else
		subscriptions_deliver(d, s->topic, &events);
}

static void take_batch(struct delivery *d, struct stream *s, struct cursor *cursor,
		       const struct chunk *chunk)
{
	struct decoder data = DECODER(chunk->data, chunk->len);
	struct record records[BATCH_MAX_RECORDS];
	size_t n = 0;

	while (data.left)
		get_record(&data, &records[n++]);
	if (chunk->stamp >= cursor->first_stamp)
		deliver(d, s, cursor, chunk, records, n);
	else if (cursor->doubtful)
		cursor_report_gap(d, s, LOST_UNKNOWN);
	cursor->next.event += n;
}

/* Bytes is NULL if some of the record was lost. */
static void take_record(struct delivery *d, struct stream *s, struct cursor *cursor,
			const struct chunk *last, const u8 *bytes)
{
	struct decoder data = DECODER(bytes, bytes ? last->total : 0);
	struct record record;

	if (last->stamp >= cursor->first_stamp) {
		get_checked_record(&data, &record);
		if (decoder_done(&data))
			deliver(d, s, cursor, last, &record, 1);
		else
			cursor_report_gap(d, s, 1);
	} else if (cursor->doubtful) {
		cursor_report_gap(d, s, LOST_UNKNOWN);
	}
	cursor->next.event++;
	drop_partial(cursor);
}

static void take_fragment(struct delivery *d, struct stream *s, struct cursor *cursor,
			  const struct chunk *chunk)
{
	if (chunk->offset != cursor->partial_len || chunk->total != cursor->partial_total)
		drop_partial(cursor);
	if (!chunk->offset) {
		cursor->partial = xreallocarray(cursor->partial, chunk->total, 1);
		cursor->partial_total = chunk->total;
	}
	if (cursor->partial)
		memcpy(cursor->partial + chunk->offset, chunk->data, chunk->len);
	cursor->partial_len = chunk->offset + chunk->len;
	if (cursor->partial_len == chunk->total)
		take_record(d, s, cursor, chunk, cursor->partial);
}

static void unpin_notice(struct delivery *d, struct cursor *cursor)
{
	if (!cursor->notice)
		return;
	d->fetching_bytes -= cursor->notice->chunk.total;
	history_shelve(&d->history, cursor->notice, SHELF_RECEIVED);
	cursor->notice = NULL;
}

/* Returns false while the body is awaited. Bodies on their way share half of the budget. */
static bool take_notice(struct delivery *d, struct stream *s, struct cursor *cursor,
			struct held *notice)
{
	const struct chunk *chunk = &notice->chunk;
	bool whole = notice->body && !notice->body->n_missing;

	if (whole || chunk->seq < cursor->gone.seq || chunk->stamp < cursor->first_stamp) {
		take_record(d, s, cursor, chunk, whole ? notice->body->bytes : NULL);
		unpin_notice(d, cursor);
		return true;
	}
	if (!notice->body && d->fetching_bytes < d->history.budget / 2) {
		history_shelve(&d->history, notice, SHELF_PINNED);
		history_add_body(&d->history, notice, true);
		d->fetching_bytes += chunk->total;
		cursor->notice = notice;
	}
	return false;
}

static void take_inline(struct delivery *d, struct stream *s, struct cursor *cursor,
			const struct chunk *chunk)
{
	skip_to_event(d, s, cursor, chunk->event);
	(chunk->kind == CHUNK_BATCH ? take_batch : take_fragment)(d, s, cursor, chunk);
}

bool cursor_take_next(struct delivery *d, struct stream *s, struct cursor *cursor,
		      const struct chunk *chunk)
{
	if (chunk->seq != cursor->next.seq || chunk->kind == CHUNK_NOTICE)
		return false;
	take_inline(d, s, cursor, chunk);
	cursor->next.seq++;
	return true;
}

static bool take_chunk(struct delivery *d, struct stream *s, struct cursor *cursor,
		       struct held *held)
{
	if (held->chunk.kind != CHUNK_NOTICE) {
		take_inline(d, s, cursor, &held->chunk);
		return true;
	}
	skip_to_event(d, s, cursor, held->chunk.event);
	return take_notice(d, s, cursor, held);
}

/* The first chunk held in [seq, end), or end. Steps while that is cheaper than a search. */
static u64 first_held(const struct map *chunks, u64 seq, u64 end)
{
	const struct held *held;

	for (u32 steps = 0; seq < end && steps < chunks->count; steps++, seq++) {
		if (map_get(chunks, seq))
			return seq;
	}
	map_for_each(chunks, held) {
		if (held->chunk.seq >= seq)
			end = MIN(end, held->chunk.seq);
	}
	return end;
}

void cursor_advance(struct delivery *d, struct stream *s, struct cursor *cursor)
{
	for (;;) {
		struct held *held = map_get(&s->held.chunks, cursor->next.seq);

		if (held) {
			if (!take_chunk(d, s, cursor, held))
				return;
			/* Nobody is below a leaf, and memory that is used again stays in cache. */
			if (d->leaf)
				history_drop(&d->history, held);
			cursor->next.seq++;
		} else if (cursor->next.seq < cursor->gone.seq) {
			cursor->next.seq =
				first_held(&s->held.chunks, cursor->next.seq, cursor->gone.seq);
			if (cursor->next.seq == cursor->gone.seq)
				skip_to_event(d, s, cursor, cursor->gone.event);
		} else {
			return;
		}
	}
}

void cursor_clear(struct delivery *d, struct cursor *cursor)
{
	unpin_notice(d, cursor);
	drop_partial(cursor);
}
