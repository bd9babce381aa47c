// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/events.h"

#include "base/clock.h"
#include "server/native/connection.h"
#include "server/native/overlap.h"

/* An event that gets a frame of its own. The frame is encoded when the first client wants it. */
struct single_event {
	struct clients *clients;
	struct events event;
	struct client_chunk *chunks[2]; /* without its header, and with it */
};

static struct interest *interest_of(struct sink *sink)
{
	return container_of(sink, struct interest, sink);
}

static void give_events(struct client *client, struct client_chunk *chunk)
{
	if (client->output_closed)
		return;
	queue_events(&client->queue, chunk);
	client_schedule(client);
}

static void single_end(struct single_event *single)
{
	for (size_t i = 0; i < ARRAY_SIZE(single->chunks); i++) {
		if (single->chunks[i])
			chunk_put(single->chunks[i]);
		single->chunks[i] = NULL;
	}
}

static struct client_chunk *encode_single(const struct single_event *single,
					  const struct record *record, const char *pattern)
{
	const struct events *event = &single->event;
	size_t size = FRAME_MAX_OVERHEAD + frame_record_room(record) -
		      (event->blob ? record->payload_len : 0);
	/* Gaps name the pattern, not the topic, as a pattern may match any number of topics. */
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

static void single_give(struct single_event *single, const struct subscription *sub)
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

void events_offer_again(void *ctx, struct claim *via, const struct events *event)
{
	struct subscription *sub = subscription_of(via);
	struct single_event single = { ctx, *event, { 0 } };

	overlaps_match(ctx, event, sub->client);
	if (overlaps_offer(sub, event))
		single_give(&single, sub);
	single_end(&single);
}

static void batch_end_frame(struct client_batch *batch)
{
	if (!batch->count)
		return;
	frame_end(&batch->frame, batch->count);
	batch->len += batch->frame.len;
	batch->events += batch->count;
	batch->count = 0;
}

void events_flush(struct clients *clients)
{
	struct client_batch *batch = &clients->batch;
	const struct interest *interest = batch->interest;
	const struct subscription *sub;
	struct client_chunk *chunk;

	if (!interest)
		return;
	batch_end_frame(batch);
	chunk = chunk_new(
		&clients->totals,
		&(struct source){ interest->selector.pattern, batch->origin, batch->epoch },
		batch->len);
	chunk->events = batch->events;
	memcpy(chunk->bytes, batch->bytes, chunk->size);
	batch->interest = NULL;
	batch->len = batch->events = 0;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (!sub->overlaps)
			give_events(sub->client, chunk);
	}
	chunk_put(chunk);
	clients_trim(clients);
}

static bool continues_frame(const struct client_batch *batch, const struct source *source, u64 seq)
{
	return batch->count && seq == batch->next_seq && source->epoch == batch->epoch &&
	       !strcmp(source->topic, batch->topic);
}

/* The caller has checked each record with fits_batch(). */
static void batch_add(struct clients *clients, const struct interest *interest,
		      const struct events *events)
{
	const struct source *source = &events->source;
	struct client_batch *batch = &clients->batch;

	if (batch->interest != interest || strcmp(source->origin, batch->origin) != 0 ||
	    (source->epoch != batch->epoch && !interest_is_pattern(interest)))
		events_flush(clients);
	if (!continues_frame(batch, source, events->seq))
		batch_end_frame(batch);
	for (size_t i = 0; i < events->n; i++) {
		size_t used = batch->len + (batch->count ? batch->frame.len : FRAME_MAX_OVERHEAD);

		if (used + frame_record_room(&events->records[i]) > sizeof(batch->bytes))
			events_flush(clients);
		if (!batch->interest)
			memcpy(batch->origin, source->origin, strlen(source->origin) + 1);
		if (!batch->count) {
			batch->interest = interest;
			batch->epoch = source->epoch;
			memcpy(batch->topic, source->topic, strlen(source->topic) + 1);
			batch->frame = ENCODER(batch->bytes + batch->len,
					       sizeof(batch->bytes) - batch->len);
			frame_begin_events(&batch->frame, source, events->seq + i);
		}
		put_record(&batch->frame, &events->records[i]);
		batch->count++;
	}
	batch->next_seq = events->seq + events->n;
}

static bool fits_batch(const struct record *record)
{
	return !record->has_header && frame_record_room(record) <= FRAME_BATCH - FRAME_MAX_OVERHEAD;
}

/* Gives one event to the subscriptions that overlap, and if asked to the disjoint ones too. */
static void serve_singly(struct clients *clients, const struct interest *interest,
			 const struct events *event, bool include_disjoint)
{
	struct single_event single = { clients, *event, { 0 } };
	struct subscription *sub;
	bool matched = false;

	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (sub->overlaps && !matched)
			overlaps_match(clients, event, NULL);
		matched |= sub->overlaps;
		if (sub->overlaps ? overlaps_offer(sub, event) : include_disjoint)
			single_give(&single, sub);
	}
	single_end(&single);
	clients_trim(clients);
}

/* Small events are batched for the disjoint subscriptions. All else goes one event at a time. */
static void on_events(struct sink *sink, const struct events *events)
{
	struct interest *interest = interest_of(sink);
	struct clients *clients = interest->clients;
	bool any_disjoint = interest->n_overlapping < interest->n_subscriptions, small = true;
	struct events event = *events;

	for (size_t i = 0; i < events->n; i++)
		small &= fits_batch(&events->records[i]);
	if (any_disjoint && small)
		batch_add(clients, interest, events);
	else if (any_disjoint)
		events_flush(clients);
	if (small && !interest->n_overlapping)
		return;
	for (event.n = 1; event.records < events->records + events->n; event.records++, event.seq++)
		serve_singly(clients, interest, &event, !small);
}

static void serve_filter(void *ctx, struct index_entry *entry)
{
	const struct interest *interest = container_of(entry, struct interest, entry);
	struct single_event *single = ctx;
	const struct subscription *sub;

	if (!interest_matches(interest, &single->event))
		return;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		struct client *client = sub->client;

		/* One offer covers all of a client's overlapping filters. */
		if (sub->overlaps && client->filtered_in == single->clients->search)
			continue;
		client->filtered_in = single->clients->search;
		if (!sub->overlaps || overlaps_offer_filtered(client, &single->event))
			single_give(single, sub);
	}
	single_end(single);
}

void clients_deliver_filtered(struct clients *clients, const struct events *event)
{
	struct single_event single = { clients, *event, { 0 } };

	events_flush(clients);
	overlaps_match(clients, event, NULL);
	index_search(&clients->filters, event->source.topic, event->records, serve_filter, &single);
	clients_trim(clients);
}

void events_announce_live(struct subscription *sub)
{
	overlap_live(&sub->client->clients->overlap, &sub->claim, clock_boot_us());
	client_send_live(sub->client, &sub->interest->selector, sub->token);
}

static void on_live(struct sink *sink)
{
	struct interest *interest = interest_of(sink);
	struct subscription *sub;

	if (interest->live)
		return;
	events_flush(interest->clients);
	interest->live = true;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link)
		events_announce_live(sub);
}

static void on_gap(struct sink *sink, const struct source *source, u64 lost)
{
	struct interest *interest = interest_of(sink);
	struct clients *clients = interest->clients;
	struct subscription *sub;

	if (!lost)
		return;
	events_flush(clients);
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		overlap_on_gap(&clients->overlap, &sub->claim, clock_boot_us());
		client_send_gap(sub->client, source, lost);
	}
	clients_trim(clients);
}

static bool is_backlogged(struct sink *sink)
{
	const struct interest *interest = interest_of(sink);
	const struct subscription *sub;
	u64 now_us;

	if (interest->clients->totals.bytes <= BACKLOG_BYTES)
		return false;
	now_us = clock_now_us();
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (queue_is_backlog(&sub->client->queue, sub->client->fd, now_us))
			return true;
	}
	return false;
}

const struct sink_ops interest_sink_ops = { on_live, on_events, on_gap, is_backlogged };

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
		if (queue_is_backlog(&client->queue, client->fd, now_us) && has_filter(client))
			return true;
	}
	return false;
}

void clients_reply(struct clients *clients, const struct return_address *to,
		   const struct events *event)
{
	struct client *client = map_get(&clients->by_id, to->client);
	struct frame frame = { .type = FRAME_REPLY, .seq = to->request };

	if (client)
		client_send_record(client, &frame, &event->source, event->records);
}

void clients_no_responders(struct clients *clients, const struct return_address *asker)
{
	struct client *client = map_get(&clients->by_id, asker->client);

	if (client)
		client_send(client,
			    &(struct frame){ .type = FRAME_NO_RESPONDERS, .seq = asker->request });
}
