// SPDX-License-Identifier: BSD-2-Clause
/*
 * Takes events from publishers. Each goes to its topic's stream, to the stream of every group that
 * it matches, to every queue group that it matches, and in a parcel to GosSkip if there may be
 * filters for it.
 */
#include <stdio.h>
#include <stdlib.h>

#include "delivery/groups.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/parcel.h"
#include "delivery/queue_groups.h"
#include "delivery/replies.h"
#include "delivery/subscriptions.h"
#include "delivery/ticket.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

#define RETRY_US (2 * MSEC)

/* One call of delivery_publish(). */
struct publication {
	struct stream *own;
	bool unpaced;
	bool filters;
	bool full; /* there is no room for another stream */
	struct delivery_ticket **ticket;

	/* Those of the wildcards, and after them those of the filters for the present event. */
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

static bool have_room(const struct delivery *d, struct stream *const *streams, size_t n,
		      const struct record *record)
{
	for (size_t i = 0; i < n; i++) {
		if (!own_has_room(d, streams[i], record))
			return false;
	}
	return true;
}

static bool queues_have_room(const struct delivery *d, const struct publication *offer)
{
	for (size_t i = 0; i < offer->n_queues; i++) {
		if (!queue_group_has_room(d, offer->queues[i]))
			return false;
	}
	return true;
}

static bool are_backlogged(const struct delivery *d, struct stream *const *streams, size_t n)
{
	for (size_t i = 0; i < n; i++) {
		if (subscriptions_backlogged(d, streams[i]->topic))
			return true;
	}
	return false;
}

static void let_go(struct delivery *d, const struct publication *offer, struct stream *s)
{
	own_on_publish(d, s, offer->unpaced);
	if (offer->ticket)
		ticket_add(d, offer->ticket, s);
}

/* Our own filters are served at once, and not by the parcel. */
static void post(struct delivery *d, const struct events *event)
{
	const struct record *record = event->records;
	struct parcel parcel = { PARCEL_EVENT, .origin = d->self, .seq = event->seq,
				 .record = *record };
	u8 bytes[PARCEL_MAX_BYTES];
	size_t len;

	snprintf(parcel.topic, sizeof(parcel.topic), "%s", event->source.topic);
	parcel.origin.epoch = event->source.epoch;
	len = parcel_seal(&d->sealer, bytes, &parcel);
	d->last_parcel = gosskip_publish(d->gosskip, parcel.topic, record->attrs, record->attrs_len,
					 bytes, len, d->ops->overlay_us(d->ctx));
	d->ops->deliver_filtered(d->ctx, event);
}

static bool is_ours(const struct delivery *d, const struct origin *origin)
{
	return origin->epoch >= d->self.epoch && origin->epoch <= d->epoch;
}

void delivery_on_parcel(struct delivery *d, const u8 *bytes, size_t len)
{
	u8 plain[PLAIN_MAX_BYTES];
	struct parcel parcel;

	if (!parcel_open(&d->sealer, &parcel, plain, bytes, len)) {
		d->stats.bad_payload++;
	} else if (parcel.kind == PARCEL_EVENT && !is_ours(d, &parcel.origin)) {
		struct source source = { parcel.topic, parcel.origin.name, parcel.origin.epoch };

		d->stats.delivered++;
		d->ops->deliver_filtered(
			d->ctx,
			&(struct events){ source, parcel.seq, &parcel.record, 1, d->now_us, NULL });
	}
}

/* Returns false, having done nothing, if the publisher has to wait. */
static bool take(struct delivery *d, const struct publication *offer, const struct events *event)
{
	const struct record *record = event->records;
	bool large = groups_is_large(&event->source, record);
	bool parcel = offer->filters && record->attrs_len && !large;
	size_t n = offer->n_wildcards;

	if (large && offer->full)
		return false;
	if (large)
		n += find_groups(d, offer->own->topic, record, offer->groups + n);
	if (!offer->unpaced &&
	    (!own_has_room(d, offer->own, record) || !have_room(d, offer->groups, n, record) ||
	     !queues_have_room(d, offer) || (parcel && !gosskip_has_room(d->gosskip))))
		return false;
	outbox_add(d, offer->own, record);
	for (size_t i = 0; i < n; i++)
		groups_add(d, offer->groups[i], offer->own->id, event);
	for (size_t i = offer->n_wildcards; i < n; i++)
		let_go(d, offer, offer->groups[i]);
	for (size_t i = 0; i < offer->n_queues; i++)
		queue_group_add(d, offer->queues[i], event, false);
	if (large)
		d->templates.large_us = d->now_us;
	if (parcel)
		post(d, event);
	return true;
}

static void add_to_ticket(struct delivery *d, const struct publication *offer,
			  struct delivery_ticket **ticket)
{
	ticket_add(d, ticket, offer->own);
	for (size_t i = 0; i < offer->n_wildcards; i++)
		ticket_add(d, ticket, offer->groups[i]);
	for (size_t i = 0; i < offer->n_queues; i++)
		ticket_add_queue(*ticket, offer->queues[i]);
}

static size_t take_all(struct delivery *d, const struct publication *offer,
		       const struct record *records, size_t n)
{
	struct stream *own = offer->own;
	struct events all = { { own->topic->name, own->origin.name, own->origin.epoch },
			      own->outbox->next.event,
			      records,
			      0,
			      d->now_us,
			      NULL };
	struct events event = all;
	u64 last_parcel = d->last_parcel;

	for (event.n = 1; all.n < n && take(d, offer, &event); event.records++, event.seq++)
		all.n++;
	d->refused |= all.n < n;
	if (!all.n)
		return 0;

	d->published_us = d->now_us;
	d->stats.published += all.n;
	own->topic->counts.published += all.n;
	own_on_publish(d, own, offer->unpaced);
	for (size_t i = 0; i < offer->n_wildcards; i++)
		own_on_publish(d, offer->groups[i], offer->unpaced);
	if (offer->ticket)
		add_to_ticket(d, offer, offer->ticket);
	if (offer->ticket && d->last_parcel != last_parcel)
		ticket_add_parcels(d, *offer->ticket);
	history_trim(&d->history, d->now_us);
	if (topic_is_subscribed(own->topic))
		subscriptions_deliver(d, own->topic, &all);
	return all.n;
}

/* Until the node has heard of every template, history has to hold all that a backfill will need. */
static bool must_await_templates(const struct delivery *d)
{
	return !d->templates.informed &&
	       (own_is_full(d) || history_bytes(&d->history) > d->history.budget / 2);
}

static void begin_offer(struct delivery *d, struct publication *offer, struct topic *topic)
{
	offer->own = own_stream(d, topic);
	offer->groups = d->templates.scratch;
	offer->n_wildcards = find_groups(d, topic, NULL, offer->groups);
	offer->queues = d->templates.queue_scratch;
	offer->n_queues =
		topic->kind == TOPIC_PLAIN ? groups_find_queues(d, topic->name, offer->queues) : 0;
	offer->filters = d->gosskip && topic->kind == TOPIC_PLAIN &&
			 gosskip_may_match(d->gosskip, topic->name);
}

/* Begins the offer, unless the publisher has to wait. */
static bool may_offer(struct delivery *d, struct publication *offer, const char *name)
{
	struct topic *topic;

	groups_update(d);
	if (offer->ticket && ticket_is_full(d, *offer->ticket))
		return false;
	if (!offer->unpaced && must_await_templates(d))
		return false;

	/* Topics that have their routes do not wait for a flood of new ones. */
	offer->full = !own_make_room(d, offer->unpaced);
	topic = topic_get(d, name);
	if (offer->full && !topic_is_publishing(topic)) {
		topic_put(d, topic);
		d->refused = true;
		return false;
	}
	begin_offer(d, offer, topic);
	if (!offer->unpaced && (are_backlogged(d, &offer->own, 1) ||
				are_backlogged(d, offer->groups, offer->n_wildcards))) {
		d->retry_us = earlier(d->retry_us, d->now_us + RETRY_US);
		return false;
	}
	return true;
}

size_t delivery_publish(struct delivery *d, const char *name, const struct record *records,
			size_t n, bool unpaced, struct delivery_ticket **ticket, u64 now_us)
{
	struct publication offer = { .unpaced = unpaced, .ticket = ticket };

	d->now_us = now_us;
	return may_offer(d, &offer, name) ? take_all(d, &offer, records, n) : 0;
}

static bool has_subscriber(const struct stream *s)
{
	return topic_is_subscribed(s->topic) || writer_is_surely_wanted(s);
}

/* Filters tell a publisher nothing of themselves, so any that may match is taken to. */
static bool is_surely_heard(const struct publication *offer, const struct record *record)
{
	bool heard = has_subscriber(offer->own) || (offer->filters && record->attrs_len);

	for (size_t i = 0; i < offer->n_wildcards; i++)
		heard |= has_subscriber(offer->groups[i]);
	for (size_t i = 0; i < offer->n_queues; i++)
		heard |= queue_group_is_wanted(offer->queues[i]);
	return heard;
}

bool delivery_request(struct delivery *d, const char *name, const struct record *record,
		      const struct return_address *asker, struct delivery_ticket **ticket,
		      u64 now_us)
{
	struct publication offer = { .ticket = ticket };
	struct delivery_ticket *doubt = NULL;

	d->now_us = now_us;
	if (!may_offer(d, &offer, name) || !take_all(d, &offer, record, 1))
		return false;
	if (!is_surely_heard(&offer, record)) {
		add_to_ticket(d, &offer, &doubt);
		replies_watch(d, asker, doubt);
	}
	return true;
}

size_t delivery_open_routes(struct delivery *d, const char *name, u64 *ids, size_t max, u64 now_us)
{
	struct publication offer;
	bool formed = true;
	size_t n;

	d->now_us = now_us;
	groups_update(d);
	own_make_room(d, false);
	begin_offer(d, &offer, topic_get(d, name));
	for (n = 0; n < MIN(max, 1 + offer.n_wildcards); n++) {
		struct stream *s = n ? offer.groups[n - 1] : offer.own;

		formed &= own_open(d, s) && s->topic->routed;
		ids[n] = s->route;
	}
	return formed ? n : 0;
}
