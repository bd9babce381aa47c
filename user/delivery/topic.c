// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/topic.h"

#include <stdlib.h>

#include "base/contact.h"
#include "delivery/outbox.h"

struct topic *topic_get(struct delivery *d, const char *name)
{
	u64 id = topic_id(name);
	struct topic *topic = map_get(&d->topics, id);
	size_t size = strlen(name) + 1;

	if (!topic) {
		topic = xcalloc(1, sizeof(*topic) + size);
		topic->id = id;
		topic->live_us = NEVER;
		memcpy(topic->name, name, size);
		map_put(&d->topics, id, topic);
	}
	return topic;
}

void topic_put(struct delivery *d, struct topic *topic)
{
	if (!topic->subscribed && !topic->own)
		free(map_del(&d->topics, topic->id));
}

static void tell_overlay(struct delivery *d, struct topic *topic)
{
	if (!topic->subscribed && !topic->publishing)
		topic->routed = false;
	d->ops->interest(d->ctx, topic->id, topic->subscribed, topic->publishing);
}

void topic_set_subscribed(struct delivery *d, struct topic *topic, bool subscribed)
{
	topic->subscribed = subscribed;
	topic->live = false;
	if (!subscribed)
		topic->live_us = NEVER;
	tell_overlay(d, topic);
}

bool topic_open_way(struct delivery *d, struct topic *topic)
{
	struct stream *s = topic->own, *oldest = TAILQ_FIRST(&d->publishing);

	if (topic->publishing) {
		TAILQ_REMOVE(&d->publishing, s, by_use);
		TAILQ_INSERT_TAIL(&d->publishing, s, by_use);
		return true;
	}
	if (d->n_publishing == VINE_MAX_SUBSCRIPTIONS) {
		if (oldest->outbox->pending_bytes) {
			oldest->topic->confirming = true;
			stream_wake(d, oldest);
			return false;
		}
		topic_close_way(d, oldest->topic);
	}
	TAILQ_REMOVE(&d->resting, s, by_use);
	d->n_resting--;
	TAILQ_INSERT_TAIL(&d->publishing, s, by_use);
	d->n_publishing++;
	topic->publishing = true;
	topic->way_us = d->now_us;
	tell_overlay(d, topic);
	return true;
}

void topic_close_way(struct delivery *d, struct topic *topic)
{
	TAILQ_REMOVE(&d->publishing, topic->own, by_use);
	d->n_publishing--;
	TAILQ_INSERT_TAIL(&d->resting, topic->own, by_use);
	d->n_resting++;
	topic->publishing = topic->confirming = false;
	topic->way_us = d->now_us;
	stream_wake(d, topic->own);
	tell_overlay(d, topic);
}
