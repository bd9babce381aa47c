// SPDX-License-Identifier: BSD-2-Clause
/* Hands each event and each gap to the queues of the clients that want it. */
#include "base/clock.h"
#include "server/native/private.h"

/* An event that goes in a frame of its own, which is made when the first client wants it. */
struct single {
	struct clients *clients;
	struct events event;
	struct client_chunk *chunks[2]; /* without its header, and with it */
};

static void give_events(struct client *client, struct client_chunk *chunk)
{
	if (client->deaf)
		return;
	queue_events(&client->queue, chunk);
	client_schedule(client);
}

static void single_end(struct single *single)
{
	for (size_t i = 0; i < ARRAY_SIZE(single->chunks); i++) {
		if (single->chunks[i])
			chunk_put(single->chunks[i]);
		single->chunks[i] = NULL;
	}
}

static struct client_chunk *encode_single(const struct single *single, const struct record *record,
					  const char *pattern)
{
	const struct events *event = &single->event;
	size_t size = FRAME_MAX_OVERHEAD + frame_record_room(record) -
		      (event->blob ? record->payload_len : 0);
	/* A loss is reported for the pattern, as its topics may be without number. */
	struct source source = { pattern, event->source.origin, event->source.epoch };
	struct client_chunk *chunk = chunk_new(&single->clients->totals, &source, size);
	struct encoder e = ENCODER(chunk->bytes, size);

	frame_begin_events(&e, &event->source, event->seq);
	if (event->blob) {
		frame_end_without_payload(&e, record);
	} else {
		put_record(&e, record);
		frame_end(&e, 1);
	}
	chunk->size = e.len;
	chunk->events = 1;
	if (event->blob)
		chunk_share_payload(chunk, event->blob, record);
	return chunk;
}

static void single_give(struct single *single, const struct subscription *sub)
{
	struct record record = *single->event.records;
	bool with_header = record.has_header && sub->client->wants_headers;
	struct client_chunk **chunk = &single->chunks[with_header];
	struct event_header header;

	if (!with_header)
		record = record_unwrap(&record, &header);
	if (!*chunk)
		*chunk = encode_single(single, &record, sub->interest->selector.pattern);
	give_events(sub->client, *chunk);
}

void events_give(struct subscription *sub, const struct events *event)
{
	struct single single = { sub->client->clients, *event, { 0 } };

	single_give(&single, sub);
	single_end(&single);
}

static void stage_end_frame(struct stage *stage)
{
	if (!stage->count)
		return;
	frame_end(&stage->frame, stage->count);
	stage->len += stage->frame.len;
	stage->events += stage->count;
	stage->count = 0;
}

void stage_flush(struct clients *clients)
{
	struct stage *stage = &clients->stage;
	const struct interest *interest = stage->interest;
	const struct subscription *sub;
	struct client_chunk *chunk;

	if (!interest)
		return;
	stage_end_frame(stage);
	chunk = chunk_new(
		&clients->totals,
		&(struct source){ interest->selector.pattern, stage->origin, stage->epoch },
		stage->len);
	chunk->events = stage->events;
	memcpy(chunk->bytes, stage->bytes, chunk->size);
	stage->interest = NULL;
	stage->len = stage->events = 0;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (!sub->overlaps)
			give_events(sub->client, chunk);
	}
	chunk_put(chunk);
	clients_trim(clients);
}

static bool continues_frame(const struct stage *stage, const struct source *source, u64 seq)
{
	return stage->count && seq == stage->next_seq && source->epoch == stage->epoch &&
	       !strcmp(source->topic, stage->topic);
}

/* Each record fits an empty stage. */
static void stage_add(struct clients *clients, const struct interest *interest,
		      const struct events *events)
{
	const struct source *source = &events->source;
	struct stage *stage = &clients->stage;

	if (stage->interest != interest || strcmp(source->origin, stage->origin) != 0 ||
	    (source->epoch != stage->epoch && !interest_is_pattern(interest)))
		stage_flush(clients);
	if (!continues_frame(stage, source, events->seq))
		stage_end_frame(stage);
	for (size_t i = 0; i < events->n; i++) {
		size_t used = stage->len + (stage->count ? stage->frame.len : FRAME_MAX_OVERHEAD);

		if (used + frame_record_room(&events->records[i]) > sizeof(stage->bytes))
			stage_flush(clients);
		if (!stage->interest)
			memcpy(stage->origin, source->origin, strlen(source->origin) + 1);
		if (!stage->count) {
			stage->interest = interest;
			stage->epoch = source->epoch;
			memcpy(stage->topic, source->topic, strlen(source->topic) + 1);
			stage->frame = ENCODER(stage->bytes + stage->len,
					       sizeof(stage->bytes) - stage->len);
			frame_begin_events(&stage->frame, source, events->seq + i);
		}
		put_record(&stage->frame, &events->records[i]);
		stage->count++;
	}
	stage->next_seq = events->seq + events->n;
}

static bool fits_stage(const struct record *record)
{
	return !record->has_header && frame_record_room(record) <= FRAME_BATCH - FRAME_MAX_OVERHEAD;
}

/* For the subscriptions that overlap, and with all for the others too. */
static void serve_singly(struct clients *clients, const struct interest *interest,
			 const struct events *event, bool all)
{
	struct single single = { clients, *event, { 0 } };
	struct subscription *sub;
	bool matched = false;

	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (sub->overlaps && !matched)
			overlaps_match(clients, event, NULL);
		matched |= sub->overlaps;
		if (sub->overlaps ? overlaps_offer(sub, event) : all)
			single_give(&single, sub);
	}
	single_end(&single);
	clients_trim(clients);
}

void clients_deliver(struct clients *clients, struct interest *interest,
		     const struct events *events)
{
	bool plain = interest->n_overlapping < interest->n_subscriptions, small = true;
	struct events event = *events;

	for (size_t i = 0; i < events->n; i++)
		small &= fits_stage(&events->records[i]);
	if (plain && small)
		stage_add(clients, interest, events);
	else if (plain)
		stage_flush(clients);
	if (small && !interest->n_overlapping)
		return;
	for (event.n = 1; event.records < events->records + events->n; event.records++, event.seq++)
		serve_singly(clients, interest, &event, !small);
}

static void serve_filter(void *ctx, struct index_entry *entry)
{
	const struct interest *interest = container_of(entry, struct interest, entry);
	struct single *single = ctx;
	const struct subscription *sub;

	if (!interest_matches(interest, &single->event))
		return;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		struct client *client = sub->client;

		if (sub->overlaps && client->served == single->clients->visit)
			continue;
		client->served = single->clients->visit;
		if (!sub->overlaps || overlaps_offer_filtered(client, &single->event))
			single_give(single, sub);
	}
	single_end(single);
}

void clients_deliver_filtered(struct clients *clients, const struct events *event)
{
	struct single single = { clients, *event, { 0 } };

	stage_flush(clients);
	overlaps_match(clients, event, NULL);
	index_search(&clients->filters, event->source.topic, event->records, serve_filter, &single);
	clients_trim(clients);
}

void clients_gap(struct clients *clients, struct interest *interest, const struct source *source,
		 u64 lost)
{
	struct subscription *sub;

	if (!lost)
		return;
	stage_flush(clients);
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		overlap_on_gap(&clients->overlap, &sub->claim, clock_boot_us());
		client_send_gap(sub->client, source, lost);
	}
	clients_trim(clients);
}

bool clients_backlogged(const struct clients *clients, const struct interest *interest)
{
	const struct subscription *sub;
	u64 now_us;

	if (clients->totals.bytes <= BACKLOG_BYTES)
		return false;
	now_us = clock_now_us();
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (queue_is_backlog(&sub->client->queue, now_us))
			return true;
	}
	return false;
}

static bool has_filter(const struct client *client)
{
	const struct subscription *sub;

	LIST_FOREACH(sub, &client->patterns, client_link) {
		if (sub->interest->filter)
			return true;
	}
	return false;
}

bool clients_filters_backlogged(const struct clients *clients)
{
	const struct client *client;
	u64 now_us;

	if (clients->totals.bytes <= BACKLOG_BYTES)
		return false;
	now_us = clock_now_us();
	TAILQ_FOREACH(client, &clients->all, link) {
		if (queue_is_backlog(&client->queue, now_us) && has_filter(client))
			return true;
	}
	return false;
}
