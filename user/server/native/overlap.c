// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/overlap.h"

#include "base/clock.h"
#include "server/native/connection.h"

/* The arguments of overlaps_match(), for the index's visitor. */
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

static void mark_if_overlapping(struct subscription *sub, struct subscription *other)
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
		mark_if_overlapping(sub, other);
	if (!interest_is_pattern(sub->interest))
		return;
	LIST_FOREACH(other, &client->topics, client_link)
		mark_if_overlapping(sub, other);
}

static void list_subscribers(const struct matching *matching, const struct interest *interest)
{
	struct subscription *sub;

	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		struct client *client = sub->client;

		if (!sub->overlaps || (matching->only && client != matching->only))
			continue;
		sub->claim.next =
			client->matched_in == client->clients->search ? client->matches : NULL;
		client->matched_in = client->clients->search;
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

	clients->search++;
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

	return client->matched_in == client->clients->search &&
	       overlap_offer(&client->clients->overlap, &sub->claim, client->matches, event,
			     clock_boot_us());
}

/*
 * GosSkip brings one copy for all of a client's filters. So if only filters match, and none has met
 * the event before, no other copy can come and nothing needs remembering.
 */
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

static void report_losses(const struct subscription *gone, const struct subscriptions *list)
{
	struct subscription *sub;

	LIST_FOREACH(sub, list, client_link) {
		if (sub->claim.lapsed && selectors_overlap(sub->interest, gone->interest))
			client_send_gap(sub->client,
					&(struct source){ sub->interest->selector.pattern, "", 0 },
					LOST_UNKNOWN);
	}
}

void overlaps_report_losses(const struct subscription *sub)
{
	if (!sub->claim.lapsed)
		return;
	report_losses(sub, &sub->client->topics);
	report_losses(sub, &sub->client->patterns);
}
