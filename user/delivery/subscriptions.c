// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/subscriptions.h"

#include "base/filter.h"
#include "base/topic.h"
#include "delivery/catalog.h"
#include "delivery/topic.h"

/* Nobody can tell how many of a route's lost events a narrower subscription would have matched. */
static void tell_gap(struct delivery *d, const struct delivery_sub *sub,
		     const struct origin *origin, u64 lost)
{
	struct source source = { sub->pattern, origin->name, origin->epoch };

	if (subscription_is_internal(sub))
		d->direct.had_gap = true;
	else
		d->ops->gap(d->ctx, sub->cookie, &source, sub->whole ? lost : LOST_UNKNOWN);
}

/* A wildcard without a filter gets no events through GosSkip, so it cannot have missed any. */
void delivery_on_missed(struct delivery *d, void *cookie)
{
	const struct delivery_sub *sub = cookie;

	if (sub->filter && sub->live_us != NEVER)
		tell_gap(d, sub, &(struct origin){ 0 }, LOST_UNKNOWN);
}

/*
 * A counted gap goes even to a subscription that is not live yet, as it may have had the events
 * before the gap. One with no count goes only to those that were live when the events were
 * published.
 */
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
		if (!subscription_is_internal(sub) && d->ops->backlogged(d->ctx, sub->cookie))
			return true;
	}
	return false;
}
