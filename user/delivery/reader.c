// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/reader.h"

#include <stdlib.h>

#include "base/contact.h"
#include "delivery/recalls.h"
#include "delivery/subscriptions.h"
#include "delivery/topic.h"

/* The publisher does not wait for a reader that has been stuck for this long. */
#define STUCK_US (2 * SEC)

/* How far past its cursor a reader pulls. */
#define PULL_AHEAD_CHUNKS (2 * FLOW_WINDOW)

/* How long later events wait behind a gap that nobody fills. */
#define GIVE_UP_US (60 * SEC)

/*
 * A missing chunk is pulled after the first plus half a round trip to the parent. It counts as lost
 * when a repair arrives, or after the second without progress.
 */
#define REORDER_MIN_US MSEC
#define REORDER_MAX_US (250 * MSEC)
#define ROOM_RETRY_US (20 * MSEC)
#define HOLD_CHECK_US (2 * MSEC)

/* Epochs this close are taken for one run's. Two runs start so close once in 2^17 restarts. */
#define SAME_RUN_EPOCHS ((u64)1 << (EPOCH_BITS - 18))

void reader_open(struct delivery *d, struct stream *s, struct topic *topic)
{
	struct reader *r = s->reader = xcalloc(1, sizeof(*r));

	r->cursor.next = (struct stream_position){ 0, 1 };
	r->progress_us = d->now_us;
	fetch_init(&r->fetch);
	s->topic = topic;
	LIST_INSERT_HEAD(&topic->others, s, in_topic);
}

static void give_up(struct delivery *d, struct stream *s);

/*
 * The publisher has begun a newer stream on the route. Any further event of this older stream would
 * be out of order, so it is reported as lost instead.
 */
static void supersede(struct delivery *d, struct stream *s)
{
	give_up(d, s);
	s->reader->cursor.first_stamp = COUNT_LIMIT - 1;
	s->reader->cursor.doubtful = s->reader->superseded = true;
	stream_wake(d, s);
}

/* A daemon's epochs count up from a random start, so those of another run are far away. */
static bool is_same_run(const struct origin *a, const struct origin *b)
{
	return MAX(a->epoch, b->epoch) - MIN(a->epoch, b->epoch) < SAME_RUN_EPOCHS &&
	       !strcmp(a->name, b->name);
}

/* A daemon has one stream on a route at a time, so of two streams it has forgotten the older. */
static void end_earlier_streams(struct delivery *d, struct stream *s)
{
	struct stream *other;

	LIST_FOREACH(other, &s->topic->others, in_topic) {
		if (other != s && other->reader->described &&
		    is_same_run(&other->origin, &s->origin))
			supersede(d, other->origin.epoch < s->origin.epoch ? other : s);
	}
}

void reader_on_origin(struct delivery *d, struct stream *s, const struct origin *origin, u64 age)
{
	u64 since_us = allow_for_drift(d, topic_since_us(d, s->topic));
	struct reader *r = s->reader;

	s->born_us = (s64)d->now_us - (s64)age;
	if (r->described)
		return;
	s->origin = *origin;
	r->described = true;

	/* Start after whatever a forgotten reader of this stream may have delivered. */
	r->cursor.doubtful =
		s->topic->forgot_us > since_us && s->born_us <= (s64)s->topic->forgot_us;
	if (r->cursor.doubtful)
		since_us = s->topic->forgot_us + 1;

	/* born_us is late by the transit time, so this errs towards an earlier start. */
	r->cursor.first_stamp = (u64)CLAMP((s64)since_us - s->born_us, 0, (s64)COUNT_LIMIT - 1);
	r->started = !r->cursor.first_stamp;
	end_earlier_streams(d, s);
}

void reader_free(struct delivery *d, struct stream *s)
{
	recalls_clear(d, s);
	cursor_clear(d, &s->reader->cursor);
	fetch_clear(&s->reader->fetch);
	history_drop_all(&d->history, &s->held.chunks);
	free(s->reader);
	s->reader = NULL;
	LIST_REMOVE(s, in_topic);
	s->topic = NULL;
}

static bool is_behind(const struct stream *s)
{
	const struct reader *r = s->reader;

	return r->cursor.next.seq < r->end || (r->described && !r->started) || s->recalls;
}

/* Whether the publisher has a backlog, which nobody else could repair. */
static bool awaits_more(const struct reader *r)
{
	return r->promised > r->end;
}

void reader_abandon(struct delivery *d, struct stream *s)
{
	u64 last_us = stream_time_us(s, s->reader->last_stamp);

	if (is_behind(s) || awaits_more(s->reader))
		cursor_report_gap(d, s, LOST_UNKNOWN);

	/* The extra second allows for another transit time when the stream is next heard of. */
	if (s->reader->described)
		s->topic->forgot_us = MAX(s->topic->forgot_us, last_us + SEC);
}

bool reader_is_over(const struct stream *s)
{
	return s->reader->superseded && !is_behind(s);
}

static void start(struct delivery *d, struct stream *s, struct stream_position position)
{
	struct reader *r = s->reader;

	if (r->started)
		return;
	r->cursor.next = position;
	r->started = true;
	if (r->cursor.doubtful && position.seq)
		cursor_report_gap(d, s, LOST_UNKNOWN);
}

static void advance(struct delivery *d, struct stream *s)
{
	struct reader *r = s->reader;
	u64 before = r->cursor.next.seq;

	if (r->started)
		cursor_advance(d, s, &r->cursor);
	if (r->cursor.next.seq != before)
		r->progress_us = d->now_us;
}

static void learn_head(struct delivery *d, struct stream *s, struct stream_position head, u64 stamp)
{
	struct reader *r = s->reader;

	if (!is_behind(s))
		r->progress_us = d->now_us;
	r->head.seq = MAX(r->head.seq, head.seq);
	r->end = MAX(r->end, head.seq);
	r->head.event = MAX(r->head.event, head.event);
	r->last_stamp = MAX(r->last_stamp, stamp);
}

static bool lacks(const struct stream *s, u64 seq)
{
	return seq >= s->reader->cursor.next.seq && !map_get(&s->held.chunks, seq);
}

void reader_on_chunk(struct delivery *d, struct stream *s, const struct chunk *chunk)
{
	struct reader *r = s->reader;
	bool was_behind = is_behind(s);

	learn_head(d, s, (struct stream_position){ chunk->seq + 1, chunk->event }, chunk->stamp);
	if (!chunk_ends_event(chunk))
		r->promised = MAX(r->promised, chunk->seq + 2);
	if (chunk->prev_stamp < r->cursor.first_stamp)
		start(d, s, (struct stream_position){ chunk->seq, chunk->event });
	if (d->leaf && r->started && lacks(s, chunk->seq) &&
	    cursor_take_next(d, s, &r->cursor, chunk))
		r->progress_us = d->now_us;
	if (lacks(s, chunk->seq))
		history_add_chunk(&d->history, &s->held, chunk, TIER_RECEIVED);
	advance(d, s);
	if (was_behind || is_behind(s) || (awaits_more(r) && !s->timer.place))
		stream_wake(d, s);
}

void reader_on_probe(struct delivery *d, struct stream *s, size_t len)
{
	s->reader->jumbo_chunks = (u32)(len / PLAIN_MAX_BYTES);
	stream_wake(d, s);
}

void reader_on_poll(struct delivery *d, struct stream *s)
{
	struct reader *r = s->reader;

	if (!is_behind(s))
		r->progress_us = d->now_us;
	r->end = MAX(r->end, s->tree.poll.head);
	r->promised = MAX(r->promised, s->tree.poll.end);

	/* After a new survey the path to the publisher may work again, so retry soon. */
	if (r->survey != s->tree.poll.survey.number)
		r->fetch.backoff = 0;
	r->survey = s->tree.poll.survey.number;
}

static bool on_head(struct delivery *d, struct stream *s, const u8 *plain, size_t len)
{
	struct decoder data = DECODER(plain + 1, len - 1);
	struct reader *r = s->reader;
	struct head head;

	get_head(&data, &head);
	if (data.bad || r->described)
		return !data.bad;
	reader_on_origin(d, s, &head.origin, head.age);
	learn_head(d, s, head.next, head.last_stamp);
	if (head.last_stamp < r->cursor.first_stamp)
		start(d, s, head.next);
	r->progress_us = d->now_us;
	return true;
}

/*
 * Counts every overdue chunk as lost. Call it once the path is known to lose and not just to
 * reorder. Counting each only when its repair came would tell the publisher too late.
 */
static void count_losses(struct stream *s)
{
	struct reader *r = s->reader;

	for (u64 seq = MAX(r->counted, r->overdue - MIN(r->overdue, FLOW_WINDOW)); seq < r->overdue;
	     seq++) {
		if (!lacks(s, seq))
			continue;
		r->lost_below = seq + 1;
		if (!loss_meter_add(&r->losses, seq, MAX(r->jumbo_chunks, 1)))
			continue;
		r->heavy_below = seq + 1;

		/* The path may have changed to one with a smaller MTU. */
		r->jumbo_chunks = 0;
	}
	r->counted = MAX(r->counted, r->overdue);
}

static bool on_repair(struct delivery *d, struct stream *s, u64 item, const u8 *plain, size_t len)
{
	struct origin origin;
	struct chunk chunk;
	u64 age;

	if (!chunk_decode(plain, len, &chunk, &origin, &age) ||
	    item != item_of(chunk.seq, ITEM_CHUNK))
		return false;

	/*
	 * If our clock has run ahead of the publisher's since the last datagram, the old born_us
	 * would make this chunk seem older than it is.
	 */
	s->born_us = MAX(s->born_us, (s64)d->now_us - (s64)age);

	/* A chunk that was only late would have come before its repair, so the path loses. */
	if (lacks(s, chunk.seq)) {
		count_losses(s);
		s->reader->progress_us = d->now_us;
		d->stats.repaired++;
	}
	reader_on_chunk(d, s, &chunk);
	return true;
}

static u64 seek_item(const struct reader *r)
{
	return item_of(r->cursor.first_stamp / SEEK_UNIT_US, ITEM_SEEK);
}

static bool on_position(struct delivery *d, struct stream *s, u64 item, const u8 *plain, size_t len)
{
	struct decoder data = DECODER(plain + 1, len - 1);
	struct reader *r = s->reader;
	struct stream_position position = get_stream_position(&data);

	if (data.bad)
		return false;
	if (item_kind(item) != ITEM_SEEK) {
		if (plain[0] == PLAIN_GONE && position.seq > r->cursor.gone.seq)
			r->cursor.gone = position;
	} else if (!r->started && item == seek_item(r)) {
		start(d, s, position);
		r->progress_us = d->now_us;
		if (plain[0] == PLAIN_GONE)
			cursor_report_gap(d, s, LOST_UNKNOWN);
	}
	return true;
}

static bool on_plain(struct delivery *d, struct stream *s, u64 item, const u8 *plain, size_t len)
{
	if (plain[0] == PLAIN_HEAD)
		return on_head(d, s, plain, len);

	/* We asked only for the head, so this is for a neighbour or an earlier subscription. */
	if (!s->reader->described)
		return true;
	switch (plain[0]) {
	case PLAIN_RECALLED:
		s->reader->progress_us = d->now_us;
		return recalls_on_answer(d, s, item, DECODER(plain + 1, len - 1));
	case PLAIN_GONE:
	case PLAIN_START:
		return on_position(d, s, item, plain, len);
	default:
		return on_repair(d, s, item, plain, len);
	}
}

/* Whether the item is a recent loss on the fast path, which the publisher's window reacts to. */
static bool is_repair(const struct stream *s, u64 item)
{
	return item_kind(item) == ITEM_CHUNK && item_seq(item) + FLOW_WINDOW >= s->reader->end &&
	       !s->tree.poll.lagging;
}

void reader_on_answer(struct delivery *d, struct stream *s, const struct answer *answer)
{
	struct datagram datagram = { .route = s->route,
				     .stream = s->id,
				     .key_id = answer->key_id,
				     .payload = answer->sealed,
				     .len = answer->len };
	u8 plain[PLAIN_MAX_BYTES];
	size_t len = unseal(&d->sealer, &datagram, plain, sizeof(plain));

	if (!len || !on_plain(d, s, answer->item, plain, len)) {
		d->stats.bad_payload++;
		return;
	}
	fetch_done(&s->reader->fetch, answer, is_repair(s, answer->item), d->now_us);
	advance(d, s);
}

static bool is_wanted(const struct stream *s, u64 item)
{
	switch (item_kind(item)) {
	case ITEM_HEAD:
		return !s->reader->described;
	case ITEM_RECALL:
		return recalls_has(s, item);
	case ITEM_SEEK:
		return !s->reader->started;
	default:
		return lacks(s, item_seq(item));
	}
}

/* How far ahead to pull. Chunks beyond history's room would be evicted and pulled without end. */
static u64 pull_ahead(const struct delivery *d)
{
	return CLAMP(d->history.budget / 4 / VINE_MAX_DATAGRAM, 1, PULL_AHEAD_CHUNKS);
}

static void plan_pulls(const struct delivery *d, struct stream *s)
{
	struct reader *r = s->reader;
	u64 end = MIN(r->overdue, r->cursor.next.seq + pull_ahead(d));

	fetch_filter(&r->fetch, is_wanted, s);
	if (cursor_waits(d, &r->cursor))
		return;
	if (!r->started) {
		if (!r->fetch.n_asks && r->overdue)
			fetch_add(&r->fetch, r->described ? seek_item(r) : item_of(0, ITEM_HEAD));
		return;
	}
	/* With no pull under way, scan again: a chunk that was held may have been evicted since. */
	if (!r->fetch.n_asks)
		r->scanned = 0;
	recalls_plan(s, &r->fetch);
	r->scanned = MAX(r->scanned, r->cursor.next.seq);
	for (; r->scanned < end && fetch_has_room(&r->fetch); r->scanned++) {
		if (lacks(s, r->scanned))
			fetch_add(&r->fetch, item_of(r->scanned, ITEM_CHUNK));
	}
}

static u64 run_reorder_timer(struct delivery *d, struct stream *s)
{
	struct reader *r = s->reader;

	if (d->now_us >= r->reorder_due_us) {
		r->overdue = r->reorder_end;
		if (r->overdue == r->end)
			return NEVER;
		r->reorder_end = r->end;
		r->reorder_due_us =
			d->now_us + REORDER_MIN_US + stream_rtt_us(d, s->tree.parent) / 2;
	}
	return r->reorder_due_us;
}

static void give_up(struct delivery *d, struct stream *s)
{
	struct reader *r = s->reader;
	const struct held *held;
	struct stream_position first = r->head;
	bool uncounted = MAX(r->end, r->promised) > r->head.seq;

	if (r->described && !r->started) {
		map_for_each(&s->held.chunks, held) {
			if (held->chunk.seq < first.seq)
				first = (struct stream_position){ held->chunk.seq,
								  held->chunk.event };
		}
		start(d, s, first);
		cursor_report_gap(d, s, LOST_UNKNOWN);
	}
	r->cursor.gone = r->head;
	advance(d, s);
	cursor_clear(d, &r->cursor);
	recalls_give_up(d, s);

	/* We know of further chunks, but not how many events they hold. */
	if (uncounted)
		cursor_report_gap(d, s, LOST_UNKNOWN);
	r->end = r->promised = r->head.seq;
}

/*
 * When to give up on missing chunks. A live publisher with a backlog keeps polling, which defers
 * that.
 */
static u64 give_up_us(const struct stream *s)
{
	if (is_behind(s))
		return s->reader->progress_us + GIVE_UP_US;
	return awaits_more(s->reader) ? MAX(s->tree.polled_us, s->reader->progress_us) + GIVE_UP_US
				      : NEVER;
}

u64 reader_run(struct delivery *d, struct stream *s)
{
	struct reader *r = s->reader;
	u64 due_us;

	if (cursor_waits(d, &r->cursor))
		r->progress_us = d->now_us;
	if (d->now_us >= give_up_us(s))
		give_up(d, s);
	advance(d, s);
	if (!is_behind(s)) {
		fetch_clear(&r->fetch);
		return give_up_us(s);
	}
	due_us = run_reorder_timer(d, s);
	if (r->started && d->now_us >= r->progress_us + REORDER_MAX_US)
		count_losses(s);
	plan_pulls(d, s);
	due_us = earlier(due_us, fetch_run(d, s, &r->fetch));

	/* A reader that is behind and pulls nothing may be waiting for room, so it looks again. */
	return r->fetch.n_asks ? due_us : earlier(due_us, d->now_us + ROOM_RETRY_US);
}

struct stream_ack reader_ack(struct delivery *d, const struct stream *s, u64 *due_us)
{
	const struct reader *r = s->reader;
	struct stream_ack ack = { .all.have = MIN(r->cursor.next.seq, recalls_first_seq(s)),
				  .lost_below = r->lost_below,
				  .heavy_below = r->heavy_below,
				  .flags = r->jumbo_chunks ? 0 : ACK_NO_JUMBO };

	if (is_behind(s) && (!r->started || d->now_us >= r->progress_us + STUCK_US))
		return (struct stream_ack){ .all.have = SEQ_LIMIT,
					    .flags = ack.flags | ACK_PARTIAL };

	/*
	 * A reader that waits for room must not hold the fast path up. That could deadlock: the
	 * events that take the room here may be stalled by another node, which waits for this one.
	 */
	if (cursor_waits(d, &r->cursor))
		ack.fast_path.have = SEQ_LIMIT;
	if (subscriptions_backlogged(d, s->topic)) {
		ack.flags |= ACK_HOLD;
		*due_us = earlier(*due_us, d->now_us + HOLD_CHECK_US);
	}
	return ack;
}
