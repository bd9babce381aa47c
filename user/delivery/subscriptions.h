/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What each subscription needs before it is live, and what it is given. All but a feed need a
 * catalog beside their own route. A wildcard or filter has its group's route, and a place in
 * GosSkip.
 */
#ifndef DELIVERY_SUBSCRIPTIONS_H
#define DELIVERY_SUBSCRIPTIONS_H

#include "delivery/stream.h"

struct delivery_sub {
	LIST_ENTRY(delivery_sub) in_topic, in_catalog, in_newly_live;
	struct topic *topic;
	struct catalog *catalog;	       /* NULL for a feed */
	struct gosskip_filter *gosskip_filter; /* of a wildcard or filter, but not on a feed */
	struct filter *filter;
	u64 template_id; /* of its group */
	void *cookie;
	enum {
		FILTER_AWAITED,
		FILTER_NEWLY_LIVE, /* it is on the list of those placed */
		FILTER_LIVE,
	} filter_state;
	bool whole;  /* it matches every event on its route */
	u64 live_us; /* NEVER until then */
	char pattern[];
};

static inline bool subscription_is_internal(const struct delivery_sub *sub)
{
	return sub->topic->kind == TOPIC_INTERNAL;
}

/* Events that came by the topic's route, for those of its subscriptions that they match. */
void subscriptions_deliver(struct delivery *d, struct topic *topic, const struct events *events);

/* Events up to that time are lost. On a catalog, that is news for all who rely on it. */
void subscriptions_gap(struct delivery *d, const struct topic *topic, const struct origin *origin,
		       u64 lost, u64 until_us);

/* A gap with no count for those who rely on the catalog, or for those of them with the template. */
void subscriptions_catalog_gap(struct delivery *d, const struct topic *catalog, u64 template_id,
			       const struct origin *origin, u64 until_us);

bool subscriptions_backlogged(const struct delivery *d, const struct topic *topic);

#endif
