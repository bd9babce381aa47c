/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What each subscription needs before it is live, and what it is given. All but a feed need a
 * catalog beside their own route. A wildcard or filter has its group's route, and a place in
 * GosSkip.
 */
#ifndef DELIVERY_SUBSCRIPTIONS_H
#define DELIVERY_SUBSCRIPTIONS_H

#include "delivery/stream.h"

struct shape;

/*
 * For direct messages, of which the ops hear nothing. With a shape it also keeps that queue group
 * known. delivery_unsubscribe() ends it.
 */
struct delivery_sub *subscriptions_add_internal(struct delivery *d, enum internal_topic which,
						u64 owner, const struct shape *queue);

/* Whether its routes are in place, and whether GosSkip has spread its shape as well. */
bool subscription_is_routed(const struct delivery_sub *sub);
bool subscription_is_live(const struct delivery_sub *sub);

/* The topic has become live. */
void subscriptions_on_routed(struct delivery *d, const struct topic *topic);

/* Acts on what GosSkip has said. */
void subscriptions_run(struct delivery *d);

/* Events that came by the topic's route, for those of its subscriptions that they match. */
void subscriptions_deliver(struct delivery *d, struct topic *topic, const struct events *events);

/* Events up to that time are lost. On a catalog, that is news for all who rely on it. */
void subscriptions_gap(struct delivery *d, const struct topic *topic, const struct origin *origin,
		       u64 lost, u64 until_us);

/* A gap with no count for those who rely on the catalog, or for those of them with the template. */
void subscriptions_catalog_gap(struct delivery *d, const struct topic *catalog, u64 template_id,
			       const struct origin *origin, u64 until_us);

bool subscriptions_backlogged(const struct delivery *d, const struct topic *topic);

/* Tells nobody. */
void subscriptions_free(struct topic *topic);

#endif
