// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/subscribe.h"

#include <stdlib.h>

#include "base/filter.h"
#include "base/topic.h"
#include "delivery/catalog.h"
#include "delivery/reader.h"
#include "delivery/subscriptions.h"
#include "delivery/topic.h"
#include "overlay/gosskip/gosskip.h"

bool subscription_is_routed(const struct delivery_sub *sub)
{
	return sub->topic->live && (!sub->catalog || sub->catalog->topic->live);
}

bool subscription_is_live(const struct delivery_sub *sub)
{
	return sub->filter_state == FILTER_LIVE && subscription_is_routed(sub);
}

static void check_live(struct delivery *d, struct delivery_sub *sub)
{
	if (sub->live_us != NEVER || !(subscription_is_internal(sub) ? subscription_is_routed(sub)
								     : subscription_is_live(sub)))
		return;
	sub->live_us = d->now_us;
	if (!subscription_is_internal(sub))
		d->ops->live(d->ctx, sub->cookie);
}

static void join_group(struct delivery *d, struct delivery_sub *sub)
{
	char pattern[ORDER_PATTERN_SIZE];
	struct gosskip_group group;

	sub->gosskip_filter = gosskip_add(d->gosskip, sub->pattern, sub->filter, sub, &group,
					  d->ops->overlay_us(d->ctx));
	sub->filter_state = FILTER_AWAITED;
	sub->template_id = group.template_id;
	sub->whole &= !group.coarse;
	order_pattern(&group.template, sub->pattern, pattern);
	sub->topic = topic_get_group(d, group.id, group.template_id, pattern);
}

static struct delivery_sub *sub_new(const char *pattern, void *cookie)
{
	size_t size = strlen(pattern) + 1;
	struct delivery_sub *sub = xmalloc(sizeof(*sub) + size);

	*sub = (struct delivery_sub){
		.cookie = cookie, .filter_state = FILTER_LIVE, .whole = true, .live_us = NEVER
	};
	memcpy(sub->pattern, pattern, size);
	return sub;
}

/* Subscribes to the routes of a subscription whose topic is set. */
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

struct delivery_sub *subscribe_internal(struct delivery *d, enum internal_topic which, u64 owner,
					const struct filter_template *queue)
{
	struct delivery_sub *sub = sub_new("", NULL);

	sub->topic = topic_get_internal(d, which, owner);
	if (queue) {
		sub->gosskip_filter =
			gosskip_add_queue(d->gosskip, queue, sub, d->ops->overlay_us(d->ctx));
		sub->filter_state = FILTER_AWAITED;
	}
	return sub_start(d, sub);
}

size_t delivery_subscriptions(const struct delivery *d)
{
	return d->n_subscriptions - (d->direct.sub != NULL);
}

static void leave_topic(struct delivery *d, struct topic *topic)
{
	while (!LIST_EMPTY(&topic->others)) {
		stream_wake(d, LIST_FIRST(&topic->others));
		reader_free(d, LIST_FIRST(&topic->others));
	}
	topic_unsubscribe(d, topic);
}

void delivery_unsubscribe(struct delivery *d, struct delivery_sub *sub, u64 now_us)
{
	d->now_us = now_us;
	if (sub->filter_state == FILTER_NEWLY_LIVE)
		LIST_REMOVE(sub, in_newly_live);
	if (sub->gosskip_filter)
		gosskip_remove(d->gosskip, sub->gosskip_filter, d->ops->overlay_us(d->ctx));
	LIST_REMOVE(sub, in_topic);
	if (sub->catalog)
		LIST_REMOVE(sub, in_catalog);
	if (LIST_EMPTY(&sub->topic->subs))
		leave_topic(d, sub->topic);
	if (sub->catalog && LIST_EMPTY(&sub->catalog->subs))
		leave_topic(d, sub->catalog->topic);
	d->n_subscriptions--;
	free(sub->filter);
	free(sub);
}

void subscribe_free_all(struct topic *topic)
{
	for (struct delivery_sub *sub = LIST_FIRST(&topic->subs), *next; sub; sub = next) {
		next = LIST_NEXT(sub, in_topic);
		free(sub->filter);
		free(sub);
	}
}

void subscribe_on_routed(struct delivery *d, const struct topic *topic)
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

	if (sub->filter_state != FILTER_AWAITED)
		return;
	sub->filter_state = FILTER_NEWLY_LIVE;
	LIST_INSERT_HEAD(&d->newly_live, sub, in_newly_live);
}

void subscribe_run(struct delivery *d)
{
	struct delivery_sub *sub;

	while ((sub = LIST_FIRST(&d->newly_live))) {
		LIST_REMOVE(sub, in_newly_live);
		sub->filter_state = FILTER_LIVE;
		check_live(d, sub);
	}
}
