// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/own.h"

#include "base/prefetch.h"
#include "delivery/catalog.h"
#include "delivery/outbox.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

#define MIN_UNROUTED 16

/* How long a route may be quiet: if it was used once or nobody listens, and otherwise. */
#define SHORT_IDLE_US (20 * SEC)
#define LONG_IDLE_US (300 * SEC)

/* A route this old may be evicted even if its last survey is unanswered. */
#define PATIENCE_US (2 * SEC)

static void forget(struct delivery *d, struct stream *s)
{
	struct topic *topic = s->topic;
	struct catalog *catalog = d->catalogs[topic->catalog];

	if (topic->kind == TOPIC_PLAIN && s->outbox->next.seq)
		d->forgotten_us = MAX(d->forgotten_us, s->outbox->published_us);

	/* Should the route be used again, its events start from 1 under a later epoch. */
	d->epoch++;
	if (catalog)
		catalog->forgotten_mark = MAX(catalog->forgotten_mark, s->outbox->catalog_mark);
	TAILQ_REMOVE(&d->idle, s, by_use);
	streams_count_unrouted(d, -1);
	outbox_free(d, s);
	stream_free(d, s);
	topic->own = NULL;
	topic_put(d, topic);
	d->stats.forgotten++;
}

/* A flood of new topics forgets one stream for each, which has long left the CPU's cache. */
static void prefetch_oldest(const struct delivery *d)
{
	const struct stream *s = TAILQ_FIRST(&d->idle);

	if (!s)
		return;
	prefetch(TAILQ_NEXT(s, by_use), sizeof(*s));
	prefetch(s->topic, sizeof(*s->topic));
	prefetch(s->outbox, sizeof(*s->outbox));
	prefetch_key(&s->held.chunks, 0);
	prefetch_key(&d->streams, s->id);
	prefetch_key(&d->topics, s->route);
}

bool own_is_full(const struct delivery *d)
{
	size_t share = MAX(d->history.budget / 2 / STREAM_BYTES, MIN_UNROUTED);

	return d->n_unrouted >= MIN(d->limits.unrouted, share);
}

bool own_make_room(struct delivery *d, bool unpaced)
{
	while (own_is_full(d)) {
		if (!TAILQ_EMPTY(&d->idle)) {
			// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
			forget(d, TAILQ_FIRST(&d->idle));
			prefetch_oldest(d);
		} else if (unpaced) {
			catalogs_release_all(d);
		} else {
			catalogs_hurry(d);
			return false;
		}
	}
	return true;
}

bool own_has_room(const struct delivery *d, const struct stream *s, const struct record *record)
{
	if (!s->writer && !topic_is_permanent(s->topic) && !catalog_has_room(d, s->topic->catalog))
		return false;
	return outbox_has_room(d, s, record);
}

/* Without a route we would not hear of a subscriber that returns, so the catalog tells it. */
static void drop_writer(struct delivery *d, struct stream *s)
{
	writer_close(d, s);
	if (outbox_end(s->outbox))
		catalog_list(d, s, false);
}

static bool try_evict(struct delivery *d, struct stream *s)
{
	if (!s->outbox->pending_bytes &&
	    (writer_is_settled(s) || d->now_us >= s->writer->opened_us + PATIENCE_US)) {
		drop_writer(d, s);
		return true;
	}
	s->topic->confirming = true;
	stream_wake(d, s);
	return false;
}

bool own_open(struct delivery *d, struct stream *s)
{
	if (s->writer && !topic_is_permanent(s->topic)) {
		TAILQ_REMOVE(&d->routed, s, by_use);
		TAILQ_INSERT_TAIL(&d->routed, s, by_use);
	}
	if (s->writer)
		return true;
	if (!topic_is_permanent(s->topic) && d->n_routed >= d->limits.routed &&
	    !try_evict(d, TAILQ_FIRST(&d->routed)))
		return false;
	if (s->outbox->listed)
		catalog_unlist(d, s);
	writer_open(d, s);
	return true;
}

/* A route costs messages on each link and may have no subscriber, so new ones are rate-limited. */
static bool may_open_unasked(struct delivery *d)
{
	u64 full_us = MAX(d->route_credit_us, d->now_us) + SEC / d->limits.route_rate;

	if (d->n_routed >= d->limits.routed || full_us > d->now_us + SEC)
		return false;
	d->route_credit_us = full_us;
	return true;
}

void own_on_publish(struct delivery *d, struct stream *s, bool unpaced)
{
	if (s->writer || topic_is_permanent(s->topic) || may_open_unasked(d)) {
		own_open(d, s);
		writer_on_publish(d, s, unpaced);
	} else {
		catalog_list(d, s, unpaced);
	}
}

u64 own_close_if_idle(struct delivery *d, struct stream *s)
{
	const struct outbox *outbox = s->outbox;
	u64 close_us;

	if (!s->writer || topic_is_permanent(s->topic) || outbox->pending_bytes)
		return NEVER;
	close_us = MAX(outbox->published_us, s->writer->opened_us) +
		   (outbox->next.event > 2 && s->writer->wanted ? LONG_IDLE_US : SHORT_IDLE_US);
	if (d->now_us < close_us)
		return close_us;
	if (d->n_routed > d->limits.kept || !outbox_end(outbox))
		drop_writer(d, s);
	return NEVER;
}

bool own_confirmed(struct delivery *d, struct stream *s, u64 mark)
{
	if (!s->writer)
		return catalog_confirmed(d, s->topic->catalog, s->outbox->catalog_mark);
	return writer_confirm(d, s, mark);
}

/* The answer names the catalog's end, so that it cannot settle a later entry for the stream. */
bool own_answer_recall(struct encoder *e, struct delivery *d, const struct stream *own, u64 item)
{
	struct stream *s = stream_find_own(d, item_seq(item));
	u64 end = own->outbox->next.seq;

	if (s && !own_open(d, s))
		return false;
	put_u8(e, PLAIN_RECALLED);
	put_u8(e, s != NULL);
	put_varint(e, end);
	return true;
}
