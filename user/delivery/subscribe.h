/* SPDX-License-Identifier: BSD-2-Clause */
/* Starts and ends subscriptions, and decides when each is live. A subscription needs its own route
 * and, unless it is to a feed, that of its catalog. A wildcard or filter also needs GosSkip to have
 * told every node its template. */
#ifndef DELIVERY_SUBSCRIBE_H
#define DELIVERY_SUBSCRIBE_H

#include "delivery/stream.h"

struct filter_template;

/*
 * For direct messages, of which the ops hear nothing. With a shape it also keeps that queue group
 * known. delivery_unsubscribe() ends it.
 */
struct delivery_sub *subscribe_internal(struct delivery *d, enum internal_topic which, u64 owner,
					const struct filter_template *queue);

/* Whether its routes are in place, and whether GosSkip has spread its shape as well. */
bool subscription_is_routed(const struct delivery_sub *sub);
bool subscription_is_live(const struct delivery_sub *sub);

/* The topic has become live. */
void subscribe_on_routed(struct delivery *d, const struct topic *topic);

/* Acts on what GosSkip has said. */
void subscribe_run(struct delivery *d);

/* Tells nobody. */
void subscribe_free_all(struct topic *topic);

#endif
