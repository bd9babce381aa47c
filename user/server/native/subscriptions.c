// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/subscriptions.h"

#include <errno.h>
#include <stdlib.h>

#include "base/topic.h"
#include "server/native/connection.h"
#include "server/native/events.h"
#include "server/native/members.h"
#include "server/native/overlap.h"

/*
 * VINE_MAX_SUBSCRIPTIONS limits the distinct pairs of a pattern and a filter. This limits the
 * subscriptions of all clients together.
 */
#define MAX_ALL_SUBSCRIPTIONS 250000
#define ALL_SUBSCRIPTIONS_TOO_MANY \
	"a node's clients together have at most " LIMIT_TEXT(MAX_ALL_SUBSCRIPTIONS) " subscriptions"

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

	events_flush(clients);
	LIST_REMOVE(sub, interest_link);
	LIST_REMOVE(sub, client_link);
	overlaps_report_losses(sub);
	overlap_remove(&clients->overlap, &sub->claim, events_offer_again, clients);
	clients->n_subscriptions--;
	interest->n_overlapping -= sub->overlaps;
	free(sub);
	if (!--interest->n_subscriptions)
		interest_free(interest);
}

/* The refusal's text is the reason, and after a zero byte the filter if the request had one. */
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
	events_flush(clients);
	if (first) {
		interest = interest_new(clients, request->topic, where, filter);
		interest->sink.ops = &interest_sink_ops;
	}
	if (!sub)
		sub = subscription_new(interest, client);
	sub->token = request->token;
	if (first)
		interest->handle = clients_op(clients)->subscribe(clients->ctx, &interest->sink,
								  request->topic, where);
	else if (interest->live)
		events_announce_live(sub);
}

static void join(struct client *client, const struct frame *request, const char *where)
{
	const char *problem =
		members_join(client, &(struct selector){ request->topic, where }, request->token);

	if (problem)
		refuse(client, request, ENOSPC, problem);
}

void client_subscribe(struct client *client, const struct frame *request)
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
	else if (clients->n_subscriptions == MAX_ALL_SUBSCRIPTIONS &&
		 !subscription_find(interest, client))
		refuse(client, request, ENOSPC, ALL_SUBSCRIPTIONS_TOO_MANY);
	else if (!client->output_closed)
		accept_subscription(client, interest, request, where);
}

void client_unsubscribe(struct client *client, const struct frame *request)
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

static void free_all(struct subscriptions *list)
{
	for (struct subscription *sub = LIST_FIRST(list), *next; sub; sub = next) {
		next = LIST_NEXT(sub, client_link);
		subscription_free(sub);
	}
}

void client_unsubscribe_all(struct client *client)
{
	free_all(&client->topics);
	free_all(&client->patterns);
}
