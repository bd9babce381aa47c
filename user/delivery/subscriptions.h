/* SPDX-License-Identifier: BSD-2-Clause */
/* Hands events and gaps to the subscriptions that they concern. subscribe.h makes those. */
#ifndef DELIVERY_SUBSCRIPTIONS_H
#define DELIVERY_SUBSCRIPTIONS_H

#include "delivery/stream.h"

struct delivery_sub {
	LIST_ENTRY(delivery_sub) in_topic, in_catalog, in_newly_live;
	struct topic *topic;
	struct catalog *catalog;	       /* NULL for a feed */
	struct gosskip_filter *gosskip_filter; /* NULL for a plain topic or a feed */
	struct filter *filter;
	u64 template_id; /* 0 unless it is a wildcard or filter */
	void *cookie;
	enum {
		FILTER_AWAITED,
		FILTER_NEWLY_LIVE, /* GosSkip has called it live, and it is on d->newly_live */
		FILTER_LIVE,
	} filter_state;
	bool whole;  /* it matches every event on its route */
	u64 live_us; /* when it went live, or NEVER */
	char pattern[];
};

static inline bool subscription_is_internal(const struct delivery_sub *sub)
{
	return sub->topic->kind == TOPIC_INTERNAL;
}

/* Gives events that came by the topic's route to those of its subscriptions that they match. */
void subscriptions_deliver(struct delivery *d, struct topic *topic, const struct events *events);

/* Reports lost events, published up to until_us. A catalog's gap goes to all who rely on it. */
void subscriptions_gap(struct delivery *d, const struct topic *topic, const struct origin *origin,
		       u64 lost, u64 until_us);

/*
 * Gives a gap with no count to the subscriptions that rely on the catalog. If template_id is not 0,
 * only to those with that template.
 */
void subscriptions_catalog_gap(struct delivery *d, const struct topic *catalog, u64 template_id,
			       const struct origin *origin, u64 until_us);

bool subscriptions_backlogged(const struct delivery *d, const struct topic *topic);

#endif
