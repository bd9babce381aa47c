/* SPDX-License-Identifier: BSD-2-Clause */
/* The topics that this node has an interest in, and what it asks of the overlay for them. */
#ifndef DELIVERY_TOPIC_H
#define DELIVERY_TOPIC_H

#include "delivery/stream.h"

/* Finds or makes it. */
struct topic *topic_get(struct delivery *d, const char *name);

/* Frees it unless it is subscribed to or has a stream of ours. */
void topic_put(struct delivery *d, struct topic *topic);

void topic_set_subscribed(struct delivery *d, struct topic *topic, bool subscribed);

/*
 * Gets or keeps a way in for our stream on the topic. When the overlay has as many as it takes,
 * the one least recently used gives way once it has nothing under way.
 */
bool topic_open_way(struct delivery *d, struct topic *topic);
void topic_close_way(struct delivery *d, struct topic *topic);

#endif
