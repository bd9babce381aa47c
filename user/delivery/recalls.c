// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/recalls.h"

#include <stdlib.h>

#include "delivery/catalog.h"
#include "delivery/reader.h"
#include "delivery/subscriptions.h"
#include "delivery/topic.h"

struct recall {
	TAILQ_ENTRY(recall) link;
	struct catalog_entry entry; /* the newest entry for the stream */
	u64 last_us;		    /* when the stream's last event was published */
	u64 first_seq, last_seq;    /* the first and last chunk that listed the stream */
};

struct recalls {
	struct map by_item;
	TAILQ_HEAD(, recall) list; /* by first_seq */
	struct recall *unasked;	   /* the first that is not under way */
};

static u64 item_for(const struct catalog_entry *entry)
{
	return item_of(entry->stream % SEQ_LIMIT, ITEM_RECALL);
}

/* The entry's topic, if this node lacks events that were published for its subscription. */
static struct topic *lacking(const struct delivery *d, const struct catalog_entry *entry,
			     u64 last_us)
{
	struct topic *topic = map_get(&d->topics, entry->route);
	const struct stream *listed = map_get(&d->streams, entry->stream);
	const struct reader *r = listed ? listed->reader : NULL;

	if (!topic || !topic_is_subscribed(topic) ||
	    last_us < allow_for_drift(d, topic_since_us(d, topic)))
		return NULL;
	return r && r->started && r->cursor.next.seq >= entry->end ? NULL : topic;
}

static void report_lost(struct delivery *d, const struct stream *s,
			const struct catalog_entry *entry, u64 last_us)
{
	const struct topic *topic = lacking(d, entry, last_us);

	if (!entry->route)
		subscriptions_catalog_gap(d, s->topic, entry->stream, &s->origin, last_us);
	else if (topic)
		subscriptions_gap(d, topic, &s->origin, LOST_UNKNOWN, last_us);
}

static struct recall *recall_get(struct delivery *d, struct stream *s, u64 item, u64 seq)
{
	struct recall *recall = s->recalls ? map_get(&s->recalls->by_item, item) : NULL;

	if (recall || d->n_recalls == d->limits.recalls)
		return recall;
	if (!s->recalls) {
		s->recalls = xcalloc(1, sizeof(*s->recalls));
		TAILQ_INIT(&s->recalls->list);
	}
	recall = xcalloc(1, sizeof(*recall));
	recall->first_seq = seq;
	map_put(&s->recalls->by_item, item, recall);
	TAILQ_INSERT_TAIL(&s->recalls->list, recall, link);
	if (!s->recalls->unasked)
		s->recalls->unasked = recall;
	d->n_recalls++;
	return recall;
}

static void recall_free(struct delivery *d, struct stream *s, struct recall *recall)
{
	struct recalls *recalls = s->recalls;

	if (recalls->unasked == recall)
		recalls->unasked = TAILQ_NEXT(recall, link);
	TAILQ_REMOVE(&recalls->list, recall, link);
	free(map_del(&recalls->by_item, item_for(&recall->entry)));
	d->n_recalls--;
	if (recalls->by_item.count)
		return;
	map_clear(&recalls->by_item);
	free(recalls);
	s->recalls = NULL;
}

static void on_entry(struct delivery *d, struct stream *s, u64 seq,
		     const struct catalog_entry *entry, u64 last_us)
{
	struct recall *recall = NULL;

	if (entry->route && !lacking(d, entry, last_us))
		return;
	if (entry->route && entry->stream)
		recall = recall_get(d, s, item_for(entry), seq);
	if (!recall) {
		report_lost(d, s, entry, last_us);
		return;
	}
	recall->entry = *entry;
	recall->last_us = last_us;
	recall->last_seq = seq;
}

void recalls_on_entries(struct delivery *d, struct stream *s, u64 seq, const struct events *entries)
{
	u64 listed_us = entries->published_us;
	struct catalog_entry entry;

	for (size_t i = 0; i < entries->n; i++) {
		if (catalog_entry_decode(&entry, &entries->records[i]))
			on_entry(d, s, seq, &entry, listed_us - MIN(listed_us, entry.idle_us));
		else
			d->stats.bad_payload++;
	}
}

void recalls_plan(struct stream *s, struct fetch *fetch)
{
	struct recalls *recalls = s->recalls;

	if (!recalls)
		return;
	/* With no pull under way, start over: an answer may have been too old for its recall. */
	if (!fetch->n_asks)
		recalls->unasked = TAILQ_FIRST(&recalls->list);
	for (; recalls->unasked && fetch_has_room(fetch);
	     recalls->unasked = TAILQ_NEXT(recalls->unasked, link))
		fetch_add(fetch, item_for(&recalls->unasked->entry));
}

bool recalls_has(const struct stream *s, u64 item)
{
	return s->recalls && map_get(&s->recalls->by_item, item);
}

bool recalls_on_answer(struct delivery *d, struct stream *s, u64 item, struct decoder answer)
{
	struct recall *recall = s->recalls ? map_get(&s->recalls->by_item, item) : NULL;
	bool opened = get_u8(&answer);
	u64 end = get_bounded(&answer, SEQ_LIMIT);

	if (answer.bad || !recall || recall->last_seq >= end)
		return !answer.bad;
	if (!opened)
		report_lost(d, s, &recall->entry, recall->last_us);
	recall_free(d, s, recall);
	return true;
}

u64 recalls_first_seq(const struct stream *s)
{
	return s->recalls ? TAILQ_FIRST(&s->recalls->list)->first_seq : SEQ_LIMIT;
}

void recalls_give_up(struct delivery *d, struct stream *s)
{
	const struct recall *recall;

	if (!s->recalls)
		return;
	TAILQ_FOREACH(recall, &s->recalls->list, link)
		report_lost(d, s, &recall->entry, recall->last_us);
	recalls_clear(d, s);
}

void recalls_clear(struct delivery *d, struct stream *s)
{
	while (s->recalls)
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
		recall_free(d, s, TAILQ_FIRST(&s->recalls->list));
}
