/* SPDX-License-Identifier: BSD-2-Clause */
/* The routes that this node has an interest in, and what it asks of the overlay for them. */
#ifndef DELIVERY_TOPIC_H
#define DELIVERY_TOPIC_H

#include "delivery/stream.h"

/* Each topic_get*() finds or makes a topic. The first takes the name of a plain topic or feed. */
struct topic *topic_get(struct delivery *d, const char *name);
struct topic *topic_get_group(struct delivery *d, u64 id, u64 template_id, const char *pattern);
struct topic *topic_get_catalog(struct delivery *d, u8 number);
struct topic *topic_get_internal(struct delivery *d, enum internal_topic which, u64 owner);
u64 topic_internal_id(enum internal_topic which, u64 owner);

/*
 * The number of the catalog (catalog.h) that lists the streams of every pattern with this template
 * (groups.h).
 */
u8 topic_catalog_of(u64 template_id);

/* Frees the topic unless it is subscribed to, has a stream of ours, or is a catalog. */
void topic_put(struct delivery *d, struct topic *topic);

static inline bool topic_is_subscribed(const struct topic *topic)
{
	return topic->since_us != NEVER;
}

static inline bool topic_is_publishing(const struct topic *topic)
{
	return topic->own && topic->own->writer;
}

/* Whether our stream on the topic keeps its route for good, so that no catalog ever lists it. */
static inline bool topic_is_permanent(const struct topic *topic)
{
	return topic->kind == TOPIC_FEED || topic->kind == TOPIC_CATALOG;
}

void topic_subscribe(struct delivery *d, struct topic *topic);

/* The caller has freed the topic's readers. May free the topic. */
void topic_unsubscribe(struct delivery *d, struct topic *topic);

/* Tells the overlay whether this node now subscribes and publishes on the topic. */
void topic_tell_overlay(struct delivery *d, struct topic *topic);

/* When the subscription begins: events published from then on must reach it. */
u64 topic_since_us(const struct delivery *d, const struct topic *topic);

/* Moves a past time earlier by as much as another node's clock may have drifted since then. */
u64 allow_for_drift(const struct delivery *d, u64 time_us);

#endif
