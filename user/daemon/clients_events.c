// SPDX-License-Identifier: BSD-2-Clause
/* Hands each event and each gap to the queues of the clients that want it, once. */
#include "base/clock.h"
#include "daemon/clients_private.h"

/* An event that goes in a frame of its own, which is made when the first client wants it. */
struct single {
	struct clients *clients;
	const struct source *source;
	u64 seq;
	const struct record *record;
	struct chunk *chunk;
	const struct audience *audience;
};

static void give_events(struct client *client, struct chunk *chunk)
{
	if (client->deaf)
		return;
	queue_events(&client->queue, chunk);
	client_schedule(client);
}

static void give_gap(struct client *client, const struct source *source, u64 lost)
{
	if (client->deaf)
		return;
	queue_gap(&client->queue, source, lost);
	client_schedule(client);
}

static void single_give(struct single *single, struct client *client)
{
	if (!single->chunk) {
		size_t size = FRAME_MAX_OVERHEAD + frame_record_room(single->record);
		struct chunk *chunk = chunk_new(&single->clients->totals, single->source, size);
		struct frame head = frame_from(FRAME_EVENTS, single->source);
		struct encoder e = ENCODER(chunk->bytes, size);

		head.seq = single->seq;
		frame_begin(&e, &head);
		put_record(&e, single->record);
		frame_end(&e, 1);
		chunk->size = e.len;
		chunk->events = 1;
		single->chunk = chunk;
	}
	give_events(client, single->chunk);
}

static void single_end(struct single *single)
{
	if (!single->chunk)
		return;
	chunk_put(single->chunk);
	clients_trim(single->clients);
}

void stage_flush(struct clients *clients)
{
	struct stage *stage = &clients->stage;
	struct source source = { stage->head.topic, stage->head.origin, stage->head.epoch };
	const struct audience *audience = stage->audience;
	struct chunk *chunk;

	if (!audience)
		return;
	stage->audience = NULL;
	frame_end(&stage->encoder, stage->head.count);
	chunk = chunk_new(&clients->totals, &source, stage->encoder.len);
	chunk->events = stage->head.count;
	memcpy(chunk->bytes, stage->bytes, chunk->size);
	for (size_t i = 0; i < audience->n_plain; i++)
		give_events(audience->members[i].client, chunk);
	chunk_put(chunk);
	clients_trim(clients);
}

static bool stage_continues(const struct stage *stage, const struct source *source, u64 seq)
{
	const struct frame *head = &stage->head;

	return stage->audience && seq == head->seq + head->count && source->epoch == head->epoch &&
	       !strcmp(source->topic, head->topic) && !strcmp(source->origin, head->origin);
}

static void stage_begin(struct stage *stage, const struct audience *audience,
			const struct source *source, u64 seq)
{
	stage->audience = audience;
	stage->head = frame_from(FRAME_EVENTS, source);
	stage->head.seq = seq;
	stage->encoder = ENCODER(stage->bytes, sizeof(stage->bytes));
	frame_begin(&stage->encoder, &stage->head);
}

static void serve_plain(struct single *single)
{
	const struct audience *audience = single->audience;
	struct stage *stage = &single->clients->stage;
	size_t room = frame_record_room(single->record);
	bool large = room > FRAME_BATCH - FRAME_MAX_OVERHEAD;

	if (large || room > encoder_room(&stage->encoder))
		stage_flush(single->clients);
	if (large) {
		for (size_t i = 0; i < audience->n_plain; i++)
			single_give(single, audience->members[i].client);
		return;
	}
	if (!stage->audience)
		stage_begin(stage, audience, single->source, single->seq);
	put_record(&stage->encoder, single->record);
	stage->head.count++;
}

static const struct member *wary_member(const struct audience *audience,
					const struct client *client)
{
	for (size_t i = audience->n_plain; i < audience->n; i++) {
		if (audience->members[i].client == client)
			return &audience->members[i];
	}
	return NULL;
}

static void serve_filter(void *ctx, struct index_entry *entry)
{
	const struct interest *interest = container_of(entry, struct interest, entry);
	struct single *single = ctx;
	const struct subscription *sub;

	if (!pattern_matches(interest->selector.pattern, single->source->topic) ||
	    !filter_matches(interest->filter, single->record->attrs, single->record->attrs_len))
		return;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		const struct member *member;

		if (!client_visit(sub->client))
			continue;
		member = wary_member(single->audience, sub->client);
		if (!member || member_lacks(member, single->source, single->seq))
			single_give(single, sub->client);
	}
}

static void serve_filters(struct single *single)
{
	const struct audience *audience = single->audience;
	struct clients *clients = single->clients;

	clients->visit++;
	for (size_t i = 0; i < audience->n; i++) {
		if (audience->members[i].live)
			client_visit(audience->members[i].client);
	}
	index_search(&clients->filters, single->source->topic, single->record, serve_filter,
		     single);
}

void clients_deliver(struct clients *clients, const struct source *source, u64 seq,
		     const struct record *records, size_t n)
{
	const struct audience *audience = clients->stage.audience;

	if (!stage_continues(&clients->stage, source, seq)) {
		stage_flush(clients);
		audience = audience_of(clients, source->topic);
	}
	for (size_t i = 0; i < n; i++) {
		struct single single = { clients, source, seq + i, &records[i], NULL, audience };

		if (audience->n_plain)
			serve_plain(&single);
		for (size_t at = audience->n_plain; at < audience->n; at++) {
			if (member_lacks(&audience->members[at], source, single.seq))
				single_give(&single, audience->members[at].client);
		}
		if (audience->feed)
			serve_filters(&single);
		single_end(&single);
	}
	for (size_t at = audience->n_plain; at < audience->n; at++) {
		if (!member_is_wary(&audience->members[at])) {
			audiences_forget(clients);
			return;
		}
	}
}

void clients_deliver_filtered(struct clients *clients, const struct source *source, u64 seq,
			      const struct record *record)
{
	struct single single = { clients, source, seq, record, NULL, NULL };

	if (source->topic[0] == '@')
		return;
	stage_flush(clients);
	single.audience = audience_of(clients, source->topic);
	serve_filters(&single);
	single_end(&single);
}

/* Those of its clients that this visit has not come to yet. */
static void give_unknown_gap(const struct interest *interest, const struct source *source)
{
	const struct subscription *sub;

	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		if (client_visit(sub->client))
			give_gap(sub->client, source, LOST_UNKNOWN);
	}
}

/* Nobody can tell how many of a feed's lost events a filter would have matched. */
static void tell_riders(const struct interest *feed, const struct source *source)
{
	const struct interest *rider;

	LIST_FOREACH(rider, &feed->riders, rider_link)
		give_unknown_gap(rider, source);
}

void clients_gap(struct clients *clients, const struct source *source, u64 lost)
{
	const struct audience *audience;

	if (!lost)
		return;
	stage_flush(clients);
	audience = audience_of(clients, source->topic);
	clients->visit++;
	for (size_t i = 0; i < audience->n; i++) {
		client_visit(audience->members[i].client);
		give_gap(audience->members[i].client, source, lost);
	}
	if (audience->feed)
		tell_riders(audience->feed, source);
	clients_trim(clients);
}

void clients_missed(struct clients *clients, const char *pattern, const char *where)
{
	const struct interest *interest = interest_find(clients, pattern, where);
	const struct source source = { .topic = pattern, .origin = "" };

	if (!interest || !interest->live)
		return;
	stage_flush(clients);
	clients->visit++;
	give_unknown_gap(interest, &source);
	tell_riders(interest, &source);
	clients_trim(clients);
}

static bool riders_backlogged(const struct interest *feed, u64 now_us)
{
	const struct subscription *sub;
	const struct interest *rider;

	LIST_FOREACH(rider, &feed->riders, rider_link) {
		LIST_FOREACH(sub, &rider->subscriptions, interest_link) {
			if (queue_is_backlog(&sub->client->queue, now_us))
				return true;
		}
	}
	return false;
}

bool clients_backlogged(struct clients *clients, const char *topic)
{
	const struct audience *audience;
	u64 now_us;

	if (clients->totals.bytes <= BACKLOG_BYTES)
		return false;
	audience = audience_of(clients, topic);
	now_us = clock_now_us();
	for (size_t i = 0; i < audience->n; i++) {
		if (queue_is_backlog(&audience->members[i].client->queue, now_us))
			return true;
	}
	return audience->feed && riders_backlogged(audience->feed, now_us);
}
