// SPDX-License-Identifier: BSD-2-Clause
/* Knows which client wants which topic, and hands each event to their queues. */
#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/topic.h"
#include "daemon/clients_private.h"

/* VINE_MAX_SUBSCRIPTIONS counts a topic once. This counts it for each client that wants it. */
#define MAX_CLIENT_TOPICS 250000
#define CLIENT_TOPICS_TOO_MANY \
	"a node's clients together have at most " LIMIT_TEXT(MAX_CLIENT_TOPICS) " subscriptions"

struct topic {
	char name[VINE_MAX_TOPIC + 1]; /* first, as a topic is looked up by it */
	LIST_HEAD(, subscription) subscriptions;
	bool live;
};

struct subscription {
	LIST_ENTRY(subscription) topic_link, client_link;
	struct topic *topic;
	struct client *client;
	u32 token;
};

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static struct topic *topic_find(const struct clients *clients, const char *name)
{
	struct topic **found = tfind(name, &clients->topics, compare_names);

	return found ? *found : NULL;
}

static struct subscription *subscription_find(const struct topic *topic,
					      const struct client *client)
{
	struct subscription *sub = topic ? LIST_FIRST(&topic->subscriptions) : NULL;

	while (sub && sub->client != client)
		sub = LIST_NEXT(sub, topic_link);
	return sub;
}

static struct topic *topic_new(struct clients *clients, const char *name)
{
	struct topic *topic = xcalloc(1, sizeof(*topic));

	memcpy(topic->name, name, strlen(name) + 1);
	if (!tsearch(topic, &clients->topics, compare_names))
		abort(); /* out of memory, as in xmalloc() */
	clients->n_topics++;
	return topic;
}

static struct subscription *subscription_new(struct topic *topic, struct client *client)
{
	struct subscription *sub = xcalloc(1, sizeof(*sub));

	sub->topic = topic;
	sub->client = client;
	LIST_INSERT_HEAD(&topic->subscriptions, sub, topic_link);
	LIST_INSERT_HEAD(&client->subscriptions, sub, client_link);
	client->clients->n_subscriptions++;
	return sub;
}

static void subscription_free(struct subscription *sub)
{
	struct clients *clients = sub->client->clients;
	struct topic *topic = sub->topic;

	stage_flush(clients);
	LIST_REMOVE(sub, topic_link);
	LIST_REMOVE(sub, client_link);
	clients->n_subscriptions--;
	free(sub);
	if (!LIST_EMPTY(&topic->subscriptions))
		return;
	tdelete(topic, &clients->topics, compare_names);
	clients->n_topics--;
	if (clients->ops)
		clients_op(clients)->unsubscribe(clients->ctx, topic->name);
	free(topic);
}

static void reply(struct client *client, struct frame *frame, const char *topic, u32 token)
{
	frame->token = token;
	memcpy(frame->topic, topic, strlen(topic) + 1);
	client_send(client, frame);
}

static void announce_live(const struct subscription *sub)
{
	reply(sub->client, &(struct frame){ .type = FRAME_LIVE }, sub->topic->name, sub->token);
}

static void refuse(struct client *client, const struct frame *request, int error, const char *why)
{
	struct frame refusal = frame_with_text(FRAME_REFUSED, error, why);

	reply(client, &refusal, request->topic, request->token);
}

static void accept_subscription(struct client *client, struct topic *topic,
				struct subscription *sub, const struct frame *request)
{
	struct clients *clients = client->clients;
	bool first = !topic;

	stage_flush(clients);
	if (first)
		topic = topic_new(clients, request->topic);
	if (!sub)
		sub = subscription_new(topic, client);
	sub->token = request->token;
	if (first)
		clients_op(clients)->subscribe(clients->ctx, topic->name);
	else if (topic->live)
		announce_live(sub);
}

void topics_subscribe(struct client *client, const struct frame *request)
{
	struct clients *clients = client->clients;
	const char *problem = topic_check_subscribe(request->topic, request->text_len > 0);
	struct topic *topic = topic_find(clients, request->topic);
	struct subscription *sub = subscription_find(topic, client);

	if (problem)
		refuse(client, request, EINVAL, problem);
	else if (!topic && clients->n_topics == VINE_MAX_SUBSCRIPTIONS)
		refuse(client, request, ENOSPC, SUBSCRIPTIONS_TOO_MANY);
	else if (!sub && clients->n_subscriptions == MAX_CLIENT_TOPICS)
		refuse(client, request, ENOSPC, CLIENT_TOPICS_TOO_MANY);
	else if (!client->deaf)
		accept_subscription(client, topic, sub, request);
}

void topics_unsubscribe(struct client *client, const char *name)
{
	struct subscription *sub = subscription_find(topic_find(client->clients, name), client);

	if (sub)
		subscription_free(sub);
}

void topics_leave_all(struct client *client)
{
	struct subscription *sub, *next;

	for (sub = LIST_FIRST(&client->subscriptions); sub; sub = next) {
		next = LIST_NEXT(sub, client_link);
		subscription_free(sub);
	}
}

void clients_live(struct clients *clients, const char *name)
{
	struct topic *topic = topic_find(clients, name);
	struct subscription *sub;

	if (!topic || topic->live)
		return;
	topic->live = true;
	LIST_FOREACH(sub, &topic->subscriptions, topic_link)
		announce_live(sub);
}

/* Takes over the reference. */
static void fan_out(struct clients *clients, const struct topic *topic, struct chunk *chunk)
{
	struct subscription *sub;

	LIST_FOREACH(sub, &topic->subscriptions, topic_link) {
		if (sub->client->deaf)
			continue;
		queue_events(&sub->client->queue, chunk);
		client_schedule(sub->client);
	}
	chunk_put(chunk);
	clients_trim(clients);
}

void stage_flush(struct clients *clients)
{
	struct stage *stage = &clients->stage;
	struct source source = { stage->head.topic, stage->head.origin, stage->head.epoch };
	struct topic *topic = stage->topic;
	struct chunk *chunk;

	if (!topic)
		return;
	stage->topic = NULL;
	frame_end(&stage->encoder, stage->head.count);
	chunk = chunk_new(&clients->totals, &source, stage->encoder.len);
	chunk->events = stage->head.count;
	memcpy(chunk->bytes, stage->bytes, chunk->size);
	fan_out(clients, topic, chunk);
}

static bool stage_continues(const struct stage *stage, const struct source *source, u64 seq)
{
	const struct frame *head = &stage->head;

	return stage->topic && seq == head->seq + head->count && source->epoch == head->epoch &&
	       !strcmp(source->topic, head->topic) && !strcmp(source->origin, head->origin);
}

static void stage_begin(struct stage *stage, struct topic *topic, const struct source *source,
			u64 seq)
{
	stage->topic = topic;
	stage->head = frame_from(FRAME_EVENTS, source);
	stage->head.seq = seq;
	stage->encoder = ENCODER(stage->bytes, sizeof(stage->bytes));
	frame_begin(&stage->encoder, &stage->head);
}

static void deliver_large(struct clients *clients, const struct topic *topic,
			  const struct source *source, u64 seq, const struct record *record)
{
	struct frame head = frame_from(FRAME_EVENTS, source);
	struct chunk *chunk =
		chunk_new(&clients->totals, source, FRAME_MAX_OVERHEAD + frame_record_room(record));
	struct encoder e = ENCODER(chunk->bytes, chunk->size);

	head.seq = seq;
	frame_begin(&e, &head);
	put_record(&e, record);
	frame_end(&e, 1);
	chunk->size = e.len;
	chunk->events = 1;
	fan_out(clients, topic, chunk);
}

void clients_deliver(struct clients *clients, const struct source *source, u64 seq,
		     const struct record *records, size_t n)
{
	struct stage *stage = &clients->stage;
	struct topic *topic = stage->topic;

	if (!stage_continues(stage, source, seq)) {
		stage_flush(clients);
		topic = topic_find(clients, source->topic);
	}
	for (size_t i = 0; topic && i < n; i++) {
		size_t room = frame_record_room(&records[i]);

		if (room > encoder_room(&stage->encoder))
			stage_flush(clients);
		if (room > FRAME_BATCH - FRAME_MAX_OVERHEAD) {
			stage_flush(clients);
			deliver_large(clients, topic, source, seq + i, &records[i]);
			continue;
		}
		if (!stage->topic)
			stage_begin(stage, topic, source, seq + i);
		put_record(&stage->encoder, &records[i]);
		stage->head.count++;
	}
}

void clients_gap(struct clients *clients, const struct source *source, u64 lost)
{
	struct topic *topic = topic_find(clients, source->topic);
	struct subscription *sub;

	if (!topic || !lost)
		return;
	stage_flush(clients);
	LIST_FOREACH(sub, &topic->subscriptions, topic_link) {
		if (sub->client->deaf)
			continue;
		queue_gap(&sub->client->queue, source, lost);
		client_schedule(sub->client);
	}
	clients_trim(clients);
}

bool clients_backlogged(const struct clients *clients, const char *name)
{
	const struct subscription *sub;
	const struct topic *topic;
	u64 now_us;

	if (clients->totals.bytes <= BACKLOG_BYTES || !(topic = topic_find(clients, name)))
		return false;
	now_us = clock_now_us();
	LIST_FOREACH(sub, &topic->subscriptions, topic_link) {
		if (queue_is_backlog(&sub->client->queue, now_us))
			return true;
	}
	return false;
}
