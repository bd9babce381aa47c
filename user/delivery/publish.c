// SPDX-License-Identifier: BSD-2-Clause
/*
 * Takes events from publishers. Each goes to its topic's stream, to the stream of every group that
 * it matches, to every queue group that it matches, and to GosSkip if there may be filters for it.
 */
#include <stdio.h>
#include <stdlib.h>

#include "delivery/filtered.h"
#include "delivery/groups.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/queue_groups.h"
#include "delivery/replies.h"
#include "delivery/subscriptions.h"
#include "delivery/templates.h"
#include "delivery/ticket.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

/* How soon a publisher tries again that waits for a backlogged subscriber on this node. */
#define RETRY_US (2 * MSEC)

/* One call of delivery_publish(). */
struct publication {
	struct stream *own;
	bool unpaced;
	bool filters; /* some filter's pattern may match the topic */
	bool full;    /* there is no room for another stream */
	struct delivery_ticket **ticket;

	/* The wildcards' group streams, and after them the filters' for the present event. */
	struct stream **groups;
	size_t n_wildcards;

	struct queue_group **queues;
	size_t n_queues;
};

/* Fills in the streams of the wildcards' groups, or with a record those of the filters'. */
static size_t find_groups(struct delivery *d, const struct topic *topic,
			  const struct record *record, struct stream **groups)
{
	size_t n = 0;

	for (size_t i = 0; topic->kind == TOPIC_PLAIN && i < d->templates.n_known; i++) {
		const struct template *template = d->templates.known[i];

		if (template->bare == !record) {
			groups[n] = groups_stream(d, template, topic->name,
						  record ? record : &(struct record){ 0 });
			n += groups[n] != NULL;
		}
	}
	return n;
}

static bool has_room(const struct delivery *d, const struct publication *pub, size_t n_groups,
		     const struct record *record)
{
	bool room = own_has_room(d, pub->own, record);

	for (size_t i = 0; room && i < n_groups; i++)
		room = own_has_room(d, pub->groups[i], record);
	for (size_t i = 0; room && i < pub->n_queues; i++)
		room = queue_group_has_room(d, pub->queues[i]);
	return room;
}

static bool are_backlogged(const struct delivery *d, struct stream *const *streams, size_t n)
{
	for (size_t i = 0; i < n; i++) {
		if (subscriptions_backlogged(d, streams[i]->topic))
			return true;
	}
	return false;
}

/* Gives the event to GosSkip. This node's filters get it at once, and ignore GosSkip's copy. */
static void publish_filtered(struct delivery *d, const struct events *event)
{
	const struct record *record = event->records;
	struct filtered_event filtered = { FILTERED_EVENT, .origin = d->self, .seq = event->seq,
					   .record = *record };
	u8 bytes[GOSSKIP_MAX_PAYLOAD];
	size_t len;

	snprintf(filtered.topic, sizeof(filtered.topic), "%s", event->source.topic);
	filtered.origin.epoch = event->source.epoch;
	len = filtered_seal(&d->sealer, bytes, &filtered);
	d->last_filtered =
		gosskip_publish(d->gosskip, filtered.topic, record->attrs, record->attrs_len, bytes,
				len, d->ops->overlay_us(d->ctx));
	d->ops->deliver_filtered(d->ctx, event);
}

static bool is_ours(const struct delivery *d, const struct origin *origin)
{
	return origin->epoch >= d->self.epoch && origin->epoch <= d->epoch;
}

void delivery_on_filtered(struct delivery *d, const u8 *bytes, size_t len)
{
	u8 plain[PLAIN_MAX_BYTES];
	struct filtered_event filtered;

	if (!filtered_open(&d->sealer, &filtered, plain, bytes, len)) {
		d->stats.bad_payload++;
	} else if (filtered.kind == FILTERED_EVENT && !is_ours(d, &filtered.origin)) {
		struct source source = { filtered.topic, filtered.origin.name,
					 filtered.origin.epoch };

		d->stats.delivered++;
		d->ops->deliver_filtered(d->ctx,
					 &(struct events){ source, filtered.seq, &filtered.record,
							   1, d->now_us, NULL });
	}
}

/* Returns false, having done nothing, if the publisher has to wait. */
static bool take_event(struct delivery *d, const struct publication *pub,
		       const struct events *event)
{
	const struct record *record = event->records;
	bool large = groups_is_large(&event->source, record);
	bool filtered = pub->filters && record->attrs_len && !large;
	size_t n = pub->n_wildcards;

	if (large && pub->full)
		return false;
	if (large)
		n += find_groups(d, pub->own->topic, record, pub->groups + n);
	if (!pub->unpaced &&
	    (!has_room(d, pub, n, record) || (filtered && !gosskip_has_room(d->gosskip))))
		return false;
	outbox_add(d, pub->own, record);
	for (size_t i = 0; i < n; i++)
		groups_add(d, pub->groups[i], pub->own->id, event);
	for (size_t i = pub->n_wildcards; i < n; i++) {
		own_on_publish(d, pub->groups[i], pub->unpaced);
		if (pub->ticket)
			ticket_add(d, pub->ticket, pub->groups[i]);
	}
	for (size_t i = 0; i < pub->n_queues; i++)
		queue_group_add(d, pub->queues[i], event, false);
	if (large)
		d->templates.large_us = d->now_us;
	if (filtered)
		publish_filtered(d, event);
	return true;
}

static void add_to_ticket(struct delivery *d, const struct publication *pub,
			  struct delivery_ticket **ticket)
{
	ticket_add(d, ticket, pub->own);
	for (size_t i = 0; i < pub->n_wildcards; i++)
		ticket_add(d, ticket, pub->groups[i]);
	for (size_t i = 0; i < pub->n_queues; i++)
		queue_group_add_to_ticket(pub->queues[i], *ticket);
}

static size_t take_all(struct delivery *d, const struct publication *pub,
		       const struct record *records, size_t n)
{
	struct stream *own = pub->own;
	struct events all = { stream_source(own), own->outbox->next.event, records,
			      .published_us = d->now_us };
	struct events event = all;
	u64 last_filtered = d->last_filtered;

	for (event.n = 1; all.n < n && take_event(d, pub, &event); event.records++, event.seq++)
		all.n++;
	d->refused |= all.n < n;
	if (!all.n)
		return 0;

	d->published_us = d->now_us;
	d->stats.published += all.n;
	own->topic->counts.published += all.n;
	own_on_publish(d, own, pub->unpaced);
	for (size_t i = 0; i < pub->n_wildcards; i++)
		own_on_publish(d, pub->groups[i], pub->unpaced);
	if (pub->ticket)
		add_to_ticket(d, pub, pub->ticket);
	if (pub->ticket && d->last_filtered != last_filtered)
		(*pub->ticket)->filtered = d->last_filtered;
	history_trim(&d->history, d->now_us);
	if (topic_is_subscribed(own->topic))
		subscriptions_deliver(d, own->topic, &all);
	return all.n;
}

/* A node that has yet to hear of every template must evict nothing that a backfill will need. */
static bool must_await_templates(const struct delivery *d)
{
	return !d->templates.informed &&
	       (own_is_full(d) || history_bytes(&d->history) > d->history.budget / 2);
}

static void begin_publication(struct delivery *d, struct publication *pub, struct topic *topic)
{
	pub->own = outbox_stream(d, topic);
	pub->groups = d->templates.scratch;
	pub->n_wildcards = find_groups(d, topic, NULL, pub->groups);
	pub->queues = d->templates.queue_scratch;
	pub->n_queues =
		topic->kind == TOPIC_PLAIN ? queue_groups_match(d, topic->name, pub->queues) : 0;
	pub->filters = d->gosskip && topic->kind == TOPIC_PLAIN &&
		       gosskip_may_match(d->gosskip, topic->name);
}

/* Fills in the publication. Returns false if the publisher has to wait. */
static bool try_begin(struct delivery *d, struct publication *pub, const char *name)
{
	struct topic *topic;

	templates_update(d);
	if (pub->ticket && ticket_is_full(d, *pub->ticket))
		return false;
	if (!pub->unpaced && must_await_templates(d))
		return false;

	/* A full table stops only topics without a route, so new ones cannot block the others. */
	pub->full = !own_make_room(d, pub->unpaced);
	topic = topic_get(d, name);
	if (pub->full && !topic_is_publishing(topic)) {
		topic_put(d, topic);
		d->refused = true;
		return false;
	}
	begin_publication(d, pub, topic);
	if (!pub->unpaced &&
	    (are_backlogged(d, &pub->own, 1) || are_backlogged(d, pub->groups, pub->n_wildcards))) {
		d->retry_us = earlier(d->retry_us, d->now_us + RETRY_US);
		return false;
	}
	return true;
}

size_t delivery_publish(struct delivery *d, const char *name, const struct record *records,
			size_t n, bool unpaced, struct delivery_ticket **ticket, u64 now_us)
{
	struct publication pub = { .unpaced = unpaced, .ticket = ticket };

	d->now_us = now_us;
	return try_begin(d, &pub, name) ? take_all(d, &pub, records, n) : 0;
}

static bool has_subscriber(const struct stream *s)
{
	return topic_is_subscribed(s->topic) || writer_is_surely_wanted(s);
}

/* Filters send a publisher no acks, so any filter that may match counts as a subscriber. */
static bool surely_has_subscriber(const struct publication *pub, const struct record *record)
{
	bool heard = has_subscriber(pub->own) || (pub->filters && record->attrs_len);

	for (size_t i = 0; i < pub->n_wildcards; i++)
		heard |= has_subscriber(pub->groups[i]);
	for (size_t i = 0; i < pub->n_queues; i++)
		heard |= queue_group_is_wanted(pub->queues[i]);
	return heard;
}

bool delivery_request(struct delivery *d, const char *name, const struct record *record,
		      const struct return_address *asker, struct delivery_ticket **ticket,
		      u64 now_us)
{
	struct publication pub = { .ticket = ticket };
	struct delivery_ticket *check = NULL;

	d->now_us = now_us;
	if (!try_begin(d, &pub, name) || !take_all(d, &pub, record, 1))
		return false;
	if (!surely_has_subscriber(&pub, record)) {
		add_to_ticket(d, &pub, &check);
		replies_watch(d, asker, check);
	}
	return true;
}

bool delivery_reply(struct delivery *d, const struct return_address *to,
		    const struct record *record, struct delivery_ticket **ticket, u64 now_us)
{
	d->now_us = now_us;
	if (!to->node)
		return delivery_publish(d, to->topic, record, 1, false, ticket, now_us);
	return replies_send(d, to, record, ticket);
}

size_t delivery_open_routes(struct delivery *d, const char *name, u64 *ids, size_t max, u64 now_us)
{
	struct publication pub;
	bool formed = true;
	size_t n;

	d->now_us = now_us;
	templates_update(d);
	own_make_room(d, false);
	begin_publication(d, &pub, topic_get(d, name));
	for (n = 0; n < MIN(max, 1 + pub.n_wildcards); n++) {
		struct stream *s = n ? pub.groups[n - 1] : pub.own;

		formed &= own_open(d, s) && s->topic->routed;
		ids[n] = s->route;
	}
	return formed ? n : 0;
}
