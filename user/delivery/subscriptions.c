// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/subscriptions.h"

#include <stdlib.h>

#include "base/contact.h"
#include "base/filter.h"
#include "delivery/catalog.h"
#include "delivery/inbox.h"
#include "delivery/topic.h"
#include "overlay/gosskip/gosskip.h"

struct delivery_sub {
	LIST_ENTRY(delivery_sub) in_topic, in_catalog, in_placed;
	struct topic *topic;
	struct catalog *catalog;      /* NULL for a feed */
	struct gosskip_filter *place; /* of a wildcard or filter, but not on a feed */
	struct filter *filter;
	u64 template_id; /* of its group */
	void *cookie;
	enum {
		PLACE_AWAITED,
		PLACE_NEW, /* it is on the list of those placed */
		PLACE_DONE,
	} placing;
	bool whole;  /* it matches every event on its route */
	u64 live_us; /* NEVER until then */
	char pattern[];
};

bool subscription_is_routed(const struct delivery_sub *sub)
{
	return sub->topic->live && (!sub->catalog || sub->catalog->topic->live);
}

bool subscription_is_live(const struct delivery_sub *sub)
{
	return sub->placing == PLACE_DONE && subscription_is_routed(sub);
}

static bool is_internal(const struct delivery_sub *sub)
{
	return sub->topic->kind == TOPIC_INTERNAL;
}

static void check_live(struct delivery *d, struct delivery_sub *sub)
{
	if (sub->live_us != NEVER ||
	    !(is_internal(sub) ? subscription_is_routed(sub) : subscription_is_live(sub)))
		return;
	sub->live_us = d->now_us;
	if (!is_internal(sub))
		d->ops->live(d->ctx, sub->cookie);
}

static void join_group(struct delivery *d, struct delivery_sub *sub)
{
	char pattern[ORDER_PATTERN_SIZE];
	struct gosskip_group group;

	sub->place = gosskip_add(d->gosskip, sub->pattern, sub->filter, sub, &group,
				 d->ops->overlay_us(d->ctx));
	sub->placing = PLACE_AWAITED;
	sub->template_id = group.shape_id;
	sub->whole &= !group.coarse;
	order_pattern(&group.shape, sub->pattern, pattern);
	sub->topic = topic_get_group(d, group.id, group.shape_id, pattern);
}

static struct delivery_sub *sub_new(const char *pattern, void *cookie)
{
	size_t size = strlen(pattern) + 1;
	struct delivery_sub *sub = xmalloc(sizeof(*sub) + size);

	*sub = (struct delivery_sub){
		.cookie = cookie, .placing = PLACE_DONE, .whole = true, .live_us = NEVER
	};
	memcpy(sub->pattern, pattern, size);
	return sub;
}

/* Takes a subscription that has its topic. */
static struct delivery_sub *sub_start(struct delivery *d, struct delivery_sub *sub)
{
	LIST_INSERT_HEAD(&sub->topic->subs, sub, in_topic);
	if (sub->topic->kind != TOPIC_FEED) {
		sub->catalog = catalog_get(d, sub->topic->catalog);
		LIST_INSERT_HEAD(&sub->catalog->subs, sub, in_catalog);
		if (!topic_is_subscribed(sub->catalog->topic))
			topic_subscribe(d, sub->catalog->topic);
	}
	if (!topic_is_subscribed(sub->topic))
		topic_subscribe(d, sub->topic);
	d->n_subscriptions++;
	check_live(d, sub);
	return sub;
}

struct delivery_sub *delivery_subscribe(struct delivery *d, const char *pattern, const char *where,
					void *cookie, u64 now_us)
{
	struct delivery_sub *sub = sub_new(pattern, cookie);
	struct filter_error error;

	d->now_us = now_us;
	sub->whole = !where;
	if (where && !(sub->filter = filter_parse(where, &error)))
		abort(); /* out of memory, as in xmalloc() */
	if (!topic_is_feed(pattern) && (where || pattern_has_wildcards(pattern)))
		join_group(d, sub);
	else
		sub->topic = topic_get(d, pattern);
	return sub_start(d, sub);
}

struct delivery_sub *subscriptions_add_internal(struct delivery *d, enum internal_topic which,
						u64 owner, const struct shape *queue)
{
	struct delivery_sub *sub = sub_new("", NULL);

	sub->topic = topic_get_internal(d, which, owner);
	if (queue) {
		sub->place = gosskip_add_queue(d->gosskip, queue, sub, d->ops->overlay_us(d->ctx));
		sub->placing = PLACE_AWAITED;
	}
	return sub_start(d, sub);
}

size_t delivery_subscriptions(const struct delivery *d)
{
	return d->n_subscriptions - (d->inbox.sub != NULL);
}

static void sub_free(struct delivery_sub *sub)
{
	free(sub->filter);
	free(sub);
}

void delivery_unsubscribe(struct delivery *d, struct delivery_sub *sub, u64 now_us)
{
	d->now_us = now_us;
	if (sub->placing == PLACE_NEW)
		LIST_REMOVE(sub, in_placed);
	if (sub->place)
		gosskip_remove(d->gosskip, sub->place, d->ops->overlay_us(d->ctx));
	LIST_REMOVE(sub, in_topic);
	if (sub->catalog)
		LIST_REMOVE(sub, in_catalog);
	if (LIST_EMPTY(&sub->topic->subs))
		topic_unsubscribe(d, sub->topic);
	if (sub->catalog && LIST_EMPTY(&sub->catalog->subs))
		topic_unsubscribe(d, sub->catalog->topic);
	d->n_subscriptions--;
	sub_free(sub);
}

void subscriptions_free(struct topic *topic)
{
	for (struct delivery_sub *sub = LIST_FIRST(&topic->subs), *next; sub; sub = next) {
		next = LIST_NEXT(sub, in_topic);
		sub_free(sub);
	}
}

void subscriptions_on_routed(struct delivery *d, const struct topic *topic)
{
	struct delivery_sub *sub;

	LIST_FOREACH(sub, &topic->subs, in_topic)
		check_live(d, sub);
	if (topic->kind != TOPIC_CATALOG)
		return;
	LIST_FOREACH(sub, &d->catalogs[topic->catalog]->subs, in_catalog)
		check_live(d, sub);
}

void delivery_on_live(struct delivery *d, void *cookie)
{
	struct delivery_sub *sub = cookie;

	if (sub->placing != PLACE_AWAITED)
		return;
	sub->placing = PLACE_NEW;
	LIST_INSERT_HEAD(&d->placed, sub, in_placed);
}

void subscriptions_run(struct delivery *d)
{
	struct delivery_sub *sub;

	while ((sub = LIST_FIRST(&d->placed))) {
		LIST_REMOVE(sub, in_placed);
		sub->placing = PLACE_DONE;
		check_live(d, sub);
	}
}

/* Nobody can tell how many of a route's lost events a narrower subscription would have matched. */
static void tell_gap(struct delivery *d, const struct delivery_sub *sub,
		     const struct origin *origin, u64 lost)
{
	struct source source = { sub->pattern, origin->name, origin->epoch };

	if (is_internal(sub))
		inbox_on_gap(d);
	else
		d->ops->gap(d->ctx, sub->cookie, &source, sub->whole ? lost : LOST_UNKNOWN);
}

/* A bare wildcard gets no parcels, so it cannot have missed any. */
void delivery_on_missed(struct delivery *d, void *cookie)
{
	const struct delivery_sub *sub = cookie;

	if (sub->filter && sub->live_us != NEVER)
		tell_gap(d, sub, &(struct origin){ 0 }, LOST_UNKNOWN);
}

/* A counted gap also goes to one that is not live yet, as the events before it may have. */
static bool is_concerned(const struct delivery *d, const struct delivery_sub *sub, u64 lost,
			 u64 until_us)
{
	if (lost != LOST_UNKNOWN)
		return true;
	return sub->live_us != NEVER && until_us >= allow_for_drift(d, sub->live_us);
}

void subscriptions_catalog_gap(struct delivery *d, const struct topic *catalog, u64 template_id,
			       const struct origin *origin, u64 until_us)
{
	const struct delivery_sub *sub;

	LIST_FOREACH(sub, &d->catalogs[catalog->catalog]->subs, in_catalog) {
		if ((!template_id || sub->template_id == template_id) &&
		    is_concerned(d, sub, LOST_UNKNOWN, until_us))
			tell_gap(d, sub, origin, LOST_UNKNOWN);
	}
}

void subscriptions_gap(struct delivery *d, const struct topic *topic, const struct origin *origin,
		       u64 lost, u64 until_us)
{
	const struct delivery_sub *sub;

	if (topic->kind == TOPIC_CATALOG) {
		subscriptions_catalog_gap(d, topic, 0, origin, until_us);
		return;
	}
	if (lost != LOST_UNKNOWN && topic->kind != TOPIC_INTERNAL)
		d->stats.lost += lost;
	LIST_FOREACH(sub, &topic->subs, in_topic) {
		if (is_concerned(d, sub, lost, until_us))
			tell_gap(d, sub, origin, lost);
	}
}

static void deliver_matches(struct delivery *d, const struct delivery_sub *sub,
			    const struct events *events)
{
	struct events one = *events;

	if (!pattern_matches(sub->pattern, events->source.topic))
		return;
	for (one.n = 1; one.records < events->records + events->n; one.records++, one.seq++) {
		if (!sub->filter ||
		    filter_matches(sub->filter, one.records->attrs, one.records->attrs_len))
			d->ops->deliver(d->ctx, sub->cookie, &one);
	}
}

void subscriptions_deliver(struct delivery *d, struct topic *topic, const struct events *events)
{
	const struct delivery_sub *sub;

	for (size_t i = 0; i < events->n; i++) {
		if (events->records[i].attrs_len > ATTRS_MAX_ENCODED) {
			d->stats.bad_payload++;
			return;
		}
	}
	LIST_FOREACH(sub, &topic->subs, in_topic) {
		if (sub->whole)
			d->ops->deliver(d->ctx, sub->cookie, events);
		else
			deliver_matches(d, sub, events);
	}
	d->stats.delivered += events->n;
	topic->counts.delivered += events->n;
}

bool subscriptions_backlogged(const struct delivery *d, const struct topic *topic)
{
	const struct delivery_sub *sub;

	LIST_FOREACH(sub, &topic->subs, in_topic) {
		if (!is_internal(sub) && d->ops->backlogged(d->ctx, sub->cookie))
			return true;
	}
	return false;
}
