// SPDX-License-Identifier: BSD-2-Clause
/* Serves the subscriptions that may match the same events as others of their client's. */
#include "base/clock.h"
#include "server/native/private.h"

/* Finds the overlapping subscriptions that match an event, and lists them at their clients. */
struct matching {
	const struct events *event;
	const struct client *only; /* or NULL for all */
};

static bool selectors_overlap(const struct interest *a, const struct interest *b)
{
	return patterns_overlap(a->selector.pattern, b->selector.pattern);
}

static void set_overlaps(struct subscription *sub)
{
	sub->interest->n_overlapping += !sub->overlaps;
	sub->overlaps = true;
}

static void meet(struct subscription *sub, struct subscription *other)
{
	if ((!sub->overlaps || !other->overlaps) &&
	    selectors_overlap(sub->interest, other->interest)) {
		set_overlaps(sub);
		set_overlaps(other);
	}
}

void overlaps_add(struct subscription *sub)
{
	struct client *client = sub->client;
	struct subscription *other;

	overlap_add(&sub->claim, !sub->interest->filter);
	LIST_FOREACH(other, &client->patterns, client_link)
		meet(sub, other);
	if (!interest_is_pattern(sub->interest))
		return;
	LIST_FOREACH(other, &client->topics, client_link)
		meet(sub, other);
}

static void list_subscribers(const struct matching *matching, const struct interest *interest)
{
	struct subscription *sub;

	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		struct client *client = sub->client;

		if (!sub->overlaps || (matching->only && client != matching->only))
			continue;
		sub->claim.next = client_visit(client) ? NULL : client->matches;
		client->matches = &sub->claim;
	}
}

static void list_if_matching(void *ctx, struct index_entry *entry)
{
	const struct interest *interest = container_of(entry, struct interest, entry);
	const struct matching *matching = ctx;

	if (interest_matches(interest, matching->event))
		list_subscribers(matching, interest);
}

void overlaps_match(struct clients *clients, const struct events *event, const struct client *only)
{
	const struct interest *exact = interest_find(clients, event->source.topic, NULL);
	struct matching matching = { event, only };

	clients->visit++;
	if (exact)
		list_subscribers(&matching, exact);
	index_search(&clients->wildcards, event->source.topic, event->records, list_if_matching,
		     &matching);
	index_search(&clients->filters, event->source.topic, event->records, list_if_matching,
		     &matching);
}

bool overlaps_offer(struct subscription *sub, const struct events *event)
{
	struct client *client = sub->client;

	return client->visit == client->clients->visit &&
	       overlap_offer(&client->clients->overlap, &sub->claim, client->matches, event,
			     clock_boot_us());
}

static struct subscription *subscription_of(struct claim *claim)
{
	return container_of(claim, struct subscription, claim);
}

/* One parcel is the only copy for all of a client's filters, so filters alone need no marks. */
bool overlaps_offer_filtered(struct client *client, const struct events *event)
{
	bool only_filters = true, given = false;
	struct claim *claim;

	for (claim = client->matches; claim; claim = claim->next)
		only_filters &=
			subscription_of(claim)->interest->filter && !overlap_has_mark(claim, event);
	if (only_filters)
		return true;
	for (claim = client->matches; claim; claim = claim->next) {
		if (subscription_of(claim)->interest->filter)
			given |= overlaps_offer(subscription_of(claim), event);
	}
	return given;
}

static void offer_again(void *ctx, struct claim *via, const struct events *event)
{
	struct subscription *sub = subscription_of(via);

	overlaps_match(ctx, event, sub->client);
	if (overlaps_offer(sub, event))
		events_give(sub, event);
}

static void tell_lapsed(const struct subscription *gone, const struct subscriptions *list)
{
	struct subscription *sub;

	LIST_FOREACH(sub, list, client_link) {
		if (sub->claim.lapsed && selectors_overlap(sub->interest, gone->interest))
			client_send_gap(sub->client,
					&(struct source){ sub->interest->selector.pattern, "", 0 },
					LOST_UNKNOWN);
	}
}

void overlaps_remove(struct subscription *sub)
{
	struct client *client = sub->client;

	if (sub->claim.lapsed) {
		tell_lapsed(sub, &client->topics);
		tell_lapsed(sub, &client->patterns);
	}
	overlap_remove(&client->clients->overlap, &sub->claim, offer_again, client->clients);
}
