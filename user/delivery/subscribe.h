/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Starts and ends subscriptions, and decides when each is live. A subscription needs its own route
 * and, unless it is to a feed, that of its catalog. A wildcard or filter also needs GosSkip to have
 * told every node its template.
 */
#ifndef DELIVERY_SUBSCRIBE_H
#define DELIVERY_SUBSCRIBE_H

#include "delivery/stream.h"

struct filter_template;

/*
 * Subscribes to an internal topic, for which no op is called. If `queue` is not NULL, GosSkip also
 * tells every node of that queue group. delivery_unsubscribe() ends the subscription.
 */
struct delivery_sub *subscribe_internal(struct delivery *d, enum internal_topic which, u64 owner,
					const struct filter_template *queue);

/* "Routed" once its routes are in place, and "live" once GosSkip has spread its template too. */
bool subscription_is_routed(const struct delivery_sub *sub);
bool subscription_is_live(const struct delivery_sub *sub);

/* The overlay has confirmed the topic's route, so the subscriptions that need it may be live. */
void subscribe_on_routed(struct delivery *d, const struct topic *topic);

/* Finishes the subscriptions that GosSkip has called live since the last run. */
void subscribe_run(struct delivery *d);

/* Frees the topic's subscriptions without telling the overlay or GosSkip. */
void subscribe_free_all(struct topic *topic);

#endif
