// SPDX-License-Identifier: BSD-2-Clause
/* Knows which client wants what, and tells the daemon of each distinct interest. */
#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/topic.h"
#include "server/native/private.h"

/* VINE_MAX_SUBSCRIPTIONS counts an interest once. This counts it for each client that has it. */
#define MAX_CLIENT_TOPICS 250000
#define CLIENT_TOPICS_TOO_MANY \
	"a node's clients together have at most " LIMIT_TEXT(MAX_CLIENT_TOPICS) " subscriptions"

struct interest *interest_find(const struct clients *clients, const char *pattern,
			       const char *where)
{
	struct interest **found =
		tfind(&(struct selector){ pattern, where }, &clients->interests, selector_compare);

	return found ? *found : NULL;
}

static struct interest *interest_of(struct sink *sink)
{
	return container_of(sink, struct interest, sink);
}

static void on_live(struct sink *sink)
{
	clients_live(interest_of(sink)->clients, interest_of(sink));
}

static void on_events(struct sink *sink, const struct events *events)
{
	clients_deliver(interest_of(sink)->clients, interest_of(sink), events);
}

static void on_gap(struct sink *sink, const struct source *source, u64 lost)
{
	clients_gap(interest_of(sink)->clients, interest_of(sink), source, lost);
}

static bool is_backlogged(struct sink *sink)
{
	return clients_backlogged(interest_of(sink)->clients, interest_of(sink));
}

struct sink *interest_sink(struct interest *interest)
{
	static const struct sink_ops ops = { on_live, on_events, on_gap, is_backlogged };

	interest->sink.ops = &ops;
	return &interest->sink;
}

/* Takes over the filter. */
static struct interest *interest_new(struct clients *clients, const char *pattern,
				     const char *where, struct filter *filter)
{
	struct interest *interest = xcalloc(1, sizeof(*interest) + selector_size(pattern, where));

	interest->selector = selector_copy(interest->text, pattern, where);
	interest->clients = clients;
	interest->filter = filter;
	if (!tsearch(interest, &clients->interests, selector_compare))
		abort(); /* out of memory, as in xmalloc() */
	if (filter || pattern_has_wildcards(pattern))
		index_add(filter ? &clients->filters : &clients->wildcards, &interest->entry,
			  pattern, filter);
	clients->n_interests++;
	return interest;
}

bool interest_matches(const struct interest *interest, const struct events *event)
{
	const struct record *record = event->records;

	return pattern_matches(interest->selector.pattern, event->source.topic) &&
	       (!interest->filter ||
		filter_matches(interest->filter, record->attrs, record->attrs_len));
}

static void interest_free(struct clients *clients, struct interest *interest)
{
	tdelete(interest, &clients->interests, selector_compare);
	if (interest_is_pattern(interest))
		index_remove(&interest->entry);
	if (!clients->closing)
		clients_op(clients)->unsubscribe(clients->ctx, interest->handle);
	clients->n_interests--;
	free(interest->filter);
	free(interest);
}

static struct subscription *subscription_find(const struct interest *interest,
					      const struct client *client)
{
	struct subscription *sub = interest ? LIST_FIRST(&interest->subscriptions) : NULL;

	while (sub && sub->client != client)
		sub = LIST_NEXT(sub, interest_link);
	return sub;
}

static struct subscription *subscription_new(struct interest *interest, struct client *client)
{
	struct subscription *sub = xcalloc(1, sizeof(*sub));
	struct subscriptions *list =
		interest_is_pattern(interest) ? &client->patterns : &client->topics;

	sub->interest = interest;
	sub->client = client;
	overlaps_add(sub);
	LIST_INSERT_HEAD(&interest->subscriptions, sub, interest_link);
	LIST_INSERT_HEAD(list, sub, client_link);
	interest->n_subscriptions++;
	client->clients->n_subscriptions++;
	return sub;
}

static void subscription_free(struct subscription *sub)
{
	struct interest *interest = sub->interest;
	struct clients *clients = sub->client->clients;

	stage_flush(clients);
	LIST_REMOVE(sub, interest_link);
	LIST_REMOVE(sub, client_link);
	overlaps_remove(sub);
	clients->n_subscriptions--;
	interest->n_overlapping -= sub->overlaps;
	free(sub);
	if (!--interest->n_subscriptions)
		interest_free(clients, interest);
}

void topics_send_live(struct client *client, const struct selector *selector, u32 token)
{
	struct frame live = frame_with_text(FRAME_LIVE, 0, selector->where ? selector->where : "");

	live.token = token;
	memcpy(live.topic, selector->pattern, strlen(selector->pattern) + 1);
	client_send(client, &live);
}

static void announce_live(struct subscription *sub)
{
	overlap_live(&sub->client->clients->overlap, &sub->claim, clock_boot_us());
	topics_send_live(sub->client, &sub->interest->selector, sub->token);
}

static void refuse(struct client *client, const struct frame *request, int error, const char *why)
{
	char text[FRAME_MAX_REASON + FILTER_MAX_TEXT];
	struct encoder e = ENCODER((u8 *)text, sizeof(text));
	struct frame refusal = *request;

	put_bytes(&e, why, strlen(why) + !!request->text_len);
	put_bytes(&e, request->text, MIN(request->text_len, FILTER_MAX_TEXT));
	refusal.type = FRAME_REFUSED;
	refusal.error = error;
	refusal.text = text;
	refusal.text_len = e.len;
	client_send(client, &refusal);
}

static void accept_subscription(struct client *client, struct interest *interest,
				const struct frame *request, const char *where)
{
	struct clients *clients = client->clients;
	struct subscription *sub = subscription_find(interest, client);
	bool first = !interest;
	struct filter_error error;
	struct filter *filter = first && where ? filter_parse(where, &error) : NULL;

	if (first && where && !filter) {
		refuse(client, request, EINVAL, error.reason);
		return;
	}
	stage_flush(clients);
	if (first)
		interest = interest_new(clients, request->topic, where, filter);
	if (!sub)
		sub = subscription_new(interest, client);
	sub->token = request->token;
	if (first)
		interest->handle = clients_op(clients)->subscribe(clients->ctx, interest,
								  request->topic, where);
	else if (interest->live)
		announce_live(sub);
}

static void join(struct client *client, const struct frame *request, const char *where)
{
	const char *problem =
		members_join(client, &(struct selector){ request->topic, where }, request->token);

	if (problem)
		refuse(client, request, ENOSPC, problem);
}

void topics_subscribe(struct client *client, const struct frame *request)
{
	struct clients *clients = client->clients;
	char text[FRAME_FILTER_SIZE];
	const char *where = frame_filter(request, text), *queue = frame_queue(where);
	const char *problem = queue ? topic_check_queue(request->topic, queue)
				    : topic_check_pattern(request->topic);
	struct interest *interest = interest_find(clients, request->topic, where);

	if (problem)
		refuse(client, request, EINVAL, problem);
	else if (where && memchr(request->text, 0, request->text_len))
		refuse(client, request, EINVAL, "the filter holds a zero byte");
	else if (queue)
		join(client, request, where);
	else if (!interest && !clients->ops->may_subscribe(clients->ctx))
		refuse(client, request, ENOSPC, SUBSCRIPTIONS_TOO_MANY);
	else if (clients->n_subscriptions == MAX_CLIENT_TOPICS &&
		 !subscription_find(interest, client))
		refuse(client, request, ENOSPC, CLIENT_TOPICS_TOO_MANY);
	else if (!client->deaf)
		accept_subscription(client, interest, request, where);
}

void topics_unsubscribe(struct client *client, const struct frame *request)
{
	char text[FRAME_FILTER_SIZE];
	const char *where = frame_filter(request, text);
	struct subscription *sub =
		subscription_find(interest_find(client->clients, request->topic, where), client);

	if (sub)
		subscription_free(sub);
	else if (frame_queue(where))
		members_leave(client, &(struct selector){ request->topic, where });
}

static void leave(struct subscriptions *list)
{
	for (struct subscription *sub = LIST_FIRST(list), *next; sub; sub = next) {
		next = LIST_NEXT(sub, client_link);
		subscription_free(sub);
	}
}

void topics_leave_all(struct client *client)
{
	leave(&client->topics);
	leave(&client->patterns);
}

void clients_live(struct clients *clients, struct interest *interest)
{
	struct subscription *sub;

	if (interest->live)
		return;
	stage_flush(clients);
	interest->live = true;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link)
		announce_live(sub);
}
