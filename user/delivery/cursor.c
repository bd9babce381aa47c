// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/cursor.h"

#include "delivery/groups.h"
#include "delivery/recalls.h"
#include "delivery/subscriptions.h"

/* An event up to this size never waits for room. Larger ones share half of history's budget. */
#define NEVER_WAITS_BYTES (32 * KIB)

void cursor_report_gap(struct delivery *d, const struct stream *s, u64 lost)
{
	subscriptions_gap(d, s->topic, &s->origin, lost, d->now_us);
}

void cursor_clear(struct delivery *d, struct cursor *cursor)
{
	if (cursor->partial)
		d->history.partial_bytes -= cursor->partial_total;
	blob_put(cursor->partial);
	cursor->partial = NULL;
}

static void skip_to_event(struct delivery *d, struct stream *s, struct cursor *cursor, u64 event)
{
	if (event <= cursor->next.event)
		return;
	cursor_report_gap(d, s, event - cursor->next.event);
	cursor->next.event = event;
	cursor_clear(d, cursor);
}

static void deliver(struct delivery *d, struct stream *s, const struct cursor *cursor,
		    const struct chunk *chunk, const struct record *records, size_t n)
{
	struct events events = { stream_source(s),
				 cursor->next.event,
				 records,
				 n,
				 stream_time_us(s, chunk->stamp),
				 chunk->kind == CHUNK_FRAGMENT ? cursor->partial : NULL };

	if (s->topic->kind == TOPIC_CATALOG)
		recalls_on_entries(d, s, chunk->seq, &events);
	else if (s->topic->kind == TOPIC_GROUP)
		groups_deliver(d, s->topic, &events);
	else if (s->topic->kind == TOPIC_INTERNAL)
		d->direct.receive(d, &events);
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

/* Delivers an event whose last fragment has come, or reports a gap if earlier ones were lost. */
static void take_record(struct delivery *d, struct stream *s, struct cursor *cursor,
			const struct chunk *last)
{
	const u8 *bytes = cursor->partial ? cursor->partial->bytes : NULL;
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
	cursor_clear(d, cursor);
}

static bool begins_wanted_event(const struct cursor *cursor, const struct chunk *chunk)
{
	return chunk->kind == CHUNK_FRAGMENT && !chunk->offset &&
	       chunk->stamp >= cursor->first_stamp;
}

static bool is_full(const struct delivery *d)
{
	return d->history.partial_bytes >= d->history.budget / 2;
}

static bool has_room(const struct delivery *d, const struct chunk *chunk)
{
	return chunk->total <= NEVER_WAITS_BYTES || !is_full(d);
}

bool cursor_waits(const struct delivery *d, const struct cursor *cursor)
{
	return cursor->waits && is_full(d);
}

static void take_fragment(struct delivery *d, struct stream *s, struct cursor *cursor,
			  const struct chunk *chunk)
{
	if (!chunk->offset || chunk->offset != cursor->partial_len ||
	    chunk->total != cursor->partial_total)
		cursor_clear(d, cursor);
	if (begins_wanted_event(cursor, chunk) && has_room(d, chunk)) {
		cursor->partial = blob_new(chunk->total);
		cursor->partial_total = chunk->total;
		d->history.partial_bytes += chunk->total;
	}
	if (cursor->partial)
		memcpy(cursor->partial->bytes + chunk->offset, chunk->data, chunk->len);
	cursor->partial_len = chunk->offset + chunk->len;
	if (chunk_ends_event(chunk))
		take_record(d, s, cursor, chunk);
}

bool cursor_take_next(struct delivery *d, struct stream *s, struct cursor *cursor,
		      const struct chunk *chunk)
{
	if (chunk->seq != cursor->next.seq)
		return false;
	skip_to_event(d, s, cursor, chunk->event);
	cursor->waits = begins_wanted_event(cursor, chunk) && !has_room(d, chunk) &&
			chunk->seq >= cursor->gone.seq;
	if (cursor->waits)
		return false;
	(chunk->kind == CHUNK_BATCH ? take_batch : take_fragment)(d, s, cursor, chunk);
	cursor->next.seq++;
	return true;
}

/* The first chunk held in [seq, end), or end. A long range is searched by a walk over the map. */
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
			if (!cursor_take_next(d, s, cursor, &held->chunk))
				return;
			/* Nobody pulls from a leaf, and reused memory stays in the cache. */
			if (d->leaf)
				history_drop(&d->history, held);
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
