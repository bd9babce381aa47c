// SPDX-License-Identifier: BSD-2-Clause
/* Knows which client wants what, and tells the daemon of each distinct interest. */
#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "base/topic.h"
#include "daemon/clients_private.h"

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

/* Takes over the filter. */
static struct interest *interest_new(struct clients *clients, const char *pattern,
				     const char *where, struct filter *filter)
{
	struct interest *interest = xcalloc(1, sizeof(*interest) + selector_size(pattern, where));

	interest->selector = selector_copy(interest->text, pattern, where);
	interest->filter = filter;
	if (!tsearch(interest, &clients->interests, selector_compare))
		abort(); /* out of memory, as in xmalloc() */
	if (filter || pattern_has_wildcards(pattern))
		index_add(filter ? &clients->filters : &clients->wildcards, &interest->entry,
			  pattern, filter);
	return interest;
}

/* Frees it unless it has a use. */
static void interest_put(struct clients *clients, struct interest *interest)
{
	if (!LIST_EMPTY(&interest->subscriptions) || !LIST_EMPTY(&interest->riders))
		return;
	tdelete(interest, &clients->interests, selector_compare);
	if (interest->entry.shelf)
		index_remove(&interest->entry);
	audiences_forget(clients);
	if (interest->feed)
		LIST_REMOVE(interest, rider_link);
	else if (clients->ops)
		clients_op(clients)->unsubscribe(clients->ctx, interest->selector.pattern,
						 interest->selector.where);
	free(interest->filter);
	free(interest);
}

/* Returns the interest that the daemon has yet to hear of, if there is one. */
static struct interest *ride_on_feed(struct clients *clients, struct interest *rider)
{
	struct interest *known = interest_find(clients, rider->selector.pattern, NULL);

	rider->feed = known ? known : interest_new(clients, rider->selector.pattern, NULL, NULL);
	rider->live = rider->feed->live;
	LIST_INSERT_HEAD(&rider->feed->riders, rider, rider_link);
	return known ? NULL : rider->feed;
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

	sub->interest = interest;
	sub->client = client;
	client->clients->n_interests += LIST_EMPTY(&interest->subscriptions);
	LIST_INSERT_HEAD(&interest->subscriptions, sub, interest_link);
	LIST_INSERT_HEAD(&client->subscriptions, sub, client_link);
	client->clients->n_subscriptions++;
	client->n_filters += !!interest->filter;
	return sub;
}

static void subscription_free(struct subscription *sub)
{
	struct interest *interest = sub->interest, *feed = interest->feed;
	struct clients *clients = sub->client->clients;

	audiences_forget(clients);
	LIST_REMOVE(sub, interest_link);
	LIST_REMOVE(sub, client_link);
	clients->n_subscriptions--;
	clients->n_interests -= LIST_EMPTY(&interest->subscriptions);
	sub->client->n_filters -= !!interest->filter;
	free(sub);
	interest_put(clients, interest);
	if (feed)
		interest_put(clients, feed);
}

static void announce_live(const struct subscription *sub)
{
	const struct selector *selector = &sub->interest->selector;
	struct frame live = frame_with_text(FRAME_LIVE, 0, selector->where ? selector->where : "");

	live.token = sub->token;
	memcpy(live.topic, selector->pattern, strlen(selector->pattern) + 1);
	client_send(sub->client, &live);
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

/* Returns the interest that the daemon has yet to hear of in *news. Refuses a malformed filter. */
static struct interest *interest_from(struct client *client, const struct frame *request,
				      const char *where, struct interest **news)
{
	struct filter_error error;
	struct filter *filter = where ? filter_parse(where, &error) : NULL;
	struct interest *interest;

	if (where && !filter) {
		refuse(client, request, EINVAL, error.reason);
		return NULL;
	}
	interest = interest_new(client->clients, request->topic, where, filter);
	*news = filter && request->topic[0] == '@' ? ride_on_feed(client->clients, interest)
						   : interest;
	return interest;
}

static void accept_subscription(struct client *client, struct interest *interest,
				const struct frame *request, const char *where)
{
	struct clients *clients = client->clients;
	struct subscription *sub = subscription_find(interest, client);
	struct interest *news = NULL;

	audiences_forget(clients);
	if (!interest)
		interest = interest_from(client, request, where, &news);
	if (!interest)
		return;
	if (!sub)
		sub = subscription_new(interest, client);
	sub->token = request->token;
	if (news)
		clients_op(clients)->subscribe(clients->ctx, news->selector.pattern,
					       news->selector.where);
	else if (interest->live)
		announce_live(sub);
}

void topics_subscribe(struct client *client, const struct frame *request)
{
	struct clients *clients = client->clients;
	const char *problem = topic_check_pattern(request->topic);
	char text[FRAME_FILTER_SIZE];
	const char *where = frame_filter(request, text);
	struct interest *interest = interest_find(clients, request->topic, where);
	bool first = !interest || LIST_EMPTY(&interest->subscriptions);

	if (problem)
		refuse(client, request, EINVAL, problem);
	else if (where && memchr(request->text, 0, request->text_len))
		refuse(client, request, EINVAL, "the filter holds a zero byte");
	else if (first && clients->n_interests == VINE_MAX_SUBSCRIPTIONS)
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
	struct subscription *sub = subscription_find(
		interest_find(client->clients, request->topic, frame_filter(request, text)),
		client);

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

static void set_live(struct interest *interest)
{
	struct subscription *sub;

	interest->live = true;
	LIST_FOREACH(sub, &interest->subscriptions, interest_link)
		announce_live(sub);
}

void clients_live(struct clients *clients, const char *pattern, const char *where)
{
	struct interest *rider, *interest = interest_find(clients, pattern, where);

	if (!interest || interest->live)
		return;
	audiences_forget(clients);
	set_live(interest);
	LIST_FOREACH(rider, &interest->riders, rider_link)
		set_live(rider);
}
