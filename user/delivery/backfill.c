// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/backfill.h"

#include <stdlib.h>

#include "delivery/catalog.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/queue_groups.h"

/* If more groups than this lack events, the loss is announced for the whole template. */
#define MAX_OMISSIONS 64

/*
 * A template is older than it seems, by the time that the news of it took: usually NEWS_US at most,
 * but up to LATE_NEWS_US after an outage. Subscribers drop events that are too old for them, so we
 * go back by the longer time unless that copies more than LATE_NEWS_BYTES.
 */
#define NEWS_US (100 * MSEC)
#define LATE_NEWS_US (10 * SEC)
#define LATE_NEWS_BYTES MIB

/* Events up to that time that a group does not get. */
struct omission {
	u64 route; /* of the group, or 0 for all the template's groups */
	u64 until_us;
};

struct backfill {
	struct delivery *d;
	const struct template *template;
	u64 from_us;
	u64 earliest_us;   /* the earliest that the template can have come into use */
	struct map filled; /* the groups' streams that have been given events */
	struct omission all, groups[MAX_OMISSIONS];
	size_t n_groups;
};

static void omit(struct backfill *b, u64 route, u64 until_us)
{
	struct omission *omission = b->groups;

	if (!b->template->bare)
		until_us = MIN(until_us, b->d->templates.large_us);
	if (until_us <= b->template->served_us)
		return;
	if (b->template->queue) {
		if (until_us >= b->earliest_us)
			queue_group_omit(b->d, b->template->queue, until_us);
		return;
	}
	while (omission < b->groups + b->n_groups && omission->route != route)
		omission++;
	if (!route || omission == b->groups + MAX_OMISSIONS)
		omission = &b->all;
	else if (omission == b->groups + b->n_groups)
		b->groups[b->n_groups++] = (struct omission){ .route = route };
	omission->until_us = MAX(omission->until_us, until_us);
}

static void copy_records(struct backfill *b, const struct stream *s, const struct chunk *chunk,
			 struct decoder data)
{
	struct record record;
	struct events event = {
		stream_source(s), chunk->event, &record, 1, stream_time_us(s, chunk->stamp), NULL
	};

	for (; data.left; event.seq++) {
		struct stream *group = NULL;

		get_record(&data, &record);
		if (b->template->queue)
			queue_group_add(b->d, b->template->queue, &event, true);
		else if (b->template->bare || groups_is_large(&event.source, &record))
			group = groups_stream(b->d, b->template, s->topic->name, &record);
		if (!group)
			continue;
		groups_add(b->d, group, 0, &event);
		map_put(&b->filled, group->id, group);
	}
}

static const struct held *held_at(const struct stream *s, u64 seq)
{
	return map_get(&s->held.chunks, seq);
}

static void copy_chunks(struct backfill *b, const struct stream *s, u64 seq)
{
	u8 *whole = NULL;

	for (; seq < s->outbox->next.seq; seq++) {
		const struct chunk *chunk = &held_at(s, seq)->chunk;

		if (chunk->kind == CHUNK_BATCH) {
			copy_records(b, s, chunk, DECODER(chunk->data, chunk->len));
			continue;
		}
		if (!whole || !chunk->offset)
			whole = xreallocarray(whole, chunk->total, 1);
		memcpy(whole + chunk->offset, chunk->data, chunk->len);
		if (chunk_ends_event(chunk))
			copy_records(b, s, chunk, DECODER(whole, chunk->total));
	}
	free(whole);
}

static u64 first_chunk(const struct stream *s, u64 from_us)
{
	return outbox_seek(s, (u64)MAX((s64)from_us - s->born_us, 0));
}

static bool is_cheap(struct stream *const *sources, size_t n, u64 from_us)
{
	size_t bytes = 0;

	for (size_t i = 0; i < n; i++) {
		for (u64 seq = first_chunk(sources[i], from_us); seq < sources[i]->outbox->next.seq;
		     seq++) {
			bytes += held_bytes(held_at(sources[i], seq));
			if (bytes > LATE_NEWS_BYTES)
				return false;
		}
	}
	return true;
}

static bool is_source(const struct stream *s, const struct template *template)
{
	if (!s->outbox || s->topic->kind != TOPIC_PLAIN ||
	    s->outbox->published_us <= template->served_us)
		return false;
	if (template->queue)
		return order_queue_matches(&template->form, s->topic->name,
					   &(struct order_queue_probe){ 0 });
	return order_fits(&template->form, s->topic->name);
}

static void fill_from(struct backfill *b, struct stream *s)
{
	const struct filter_template *form = &b->template->form;
	u64 seq;

	outbox_close_batch(b->d, s);
	seq = first_chunk(s, b->from_us);

	/* The first fragments of an event may have been evicted. */
	while (seq < s->outbox->next.seq && held_at(s, seq)->chunk.offset)
		seq++;
	if (seq)
		omit(b, b->template->bare ? order_group(form, s->topic->name, NULL, 0) : 0,
		     stream_time_us(s, outbox_stamp_before(s, seq)));
	copy_chunks(b, s, seq);
}

static void tell(const struct backfill *b, const struct omission *omission)
{
	if (omission->until_us)
		catalog_tell_lost(b->d, b->template->id, omission->route, omission->until_us);
}

void backfill(struct delivery *d, const struct template *template, u64 born_us, u64 floor_us)
{
	struct backfill b = { .d = d, .template = template };
	struct stream **sources, *s;
	size_t n = 0;

	if ((template->bare ? d->published_us : d->templates.large_us) <= template->served_us)
		return;

	/* Filling adds streams, which a walk over the map does not allow. */
	sources = xreallocarray(NULL, d->streams.count + 1, sizeof(struct stream *));
	map_for_each(&d->streams, s) {
		if (is_source(s, template))
			sources[n++] = s;
	}
	b.earliest_us = born_us - MIN(born_us, LATE_NEWS_US);
	b.from_us = MAX(b.earliest_us, floor_us);
	if (!is_cheap(sources, n, b.from_us))
		b.from_us = MAX(born_us - MIN(born_us, NEWS_US), floor_us);
	for (size_t i = 0; i < n; i++)
		fill_from(&b, sources[i]);
	free(sources);
	map_for_each(&b.filled, s)
		own_on_publish(d, s, false);
	map_clear(&b.filled);

	omit(&b, 0, d->forgotten_us);
	tell(&b, &b.all);
	for (size_t i = 0; i < b.n_groups; i++)
		tell(&b, &b.groups[i]);
}
