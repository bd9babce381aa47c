// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/topic.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/contact.h"
#include "base/topic.h"

/*
 * A subscription begins when it is asked for, so that a client may subscribe and at once send a
 * request whose answer comes on that topic. But it begins at most this long before it goes live.
 */
#define REACH_BACK_US (250 * MSEC)

/* Allows for clocks whose rates differ by 240 parts in a million. */
#define DRIFT_SHIFT 12

static struct topic *topic_new(struct delivery *d, u64 id, const char *name, enum topic_kind kind,
			       u8 catalog)
{
	size_t size = strlen(name) + 1;
	struct topic *topic = xmalloc(sizeof(*topic) + size);

	*topic = (struct topic){ .id = id, .kind = kind, .catalog = catalog, .since_us = NEVER };
	memcpy(topic->name, name, size);
	map_put(&d->topics, id, topic);
	return topic;
}

/* Topics with the same first level share a catalog, and so do all that have only one level. */
static u8 catalog_of_name(const char *name)
{
	const char *slash = strchr(name, '/');
	u64 hash = 0;

	for (const char *c = name; slash && c <= slash; c++)
		hash = mix64(hash + (u8)*c);
	return hash % (CATALOGS / 2);
}

u8 topic_catalog_of(u64 template_id)
{
	return CATALOGS / 2 + mix64(template_id) % (CATALOGS / 2);
}

struct topic *topic_get(struct delivery *d, const char *name)
{
	enum topic_kind kind = topic_is_feed(name) ? TOPIC_FEED : TOPIC_PLAIN;
	u64 id = topic_id(name);

	return map_get(&d->topics, id) ?: topic_new(d, id, name, kind, catalog_of_name(name));
}

struct topic *topic_get_group(struct delivery *d, u64 id, u64 template_id, const char *pattern)
{
	return map_get(&d->topics, id)
		       ?: topic_new(d, id, pattern, TOPIC_GROUP, topic_catalog_of(template_id));
}

struct topic *topic_get_catalog(struct delivery *d, u8 number)
{
	char name[sizeof("#catalog/255")];

	snprintf(name, sizeof(name), "#catalog/%u", number);
	return map_get(&d->topics, topic_id(name))
		       ?: topic_new(d, topic_id(name), name, TOPIC_CATALOG, number);
}

/* An inbox's id is next to its owner's, so the owner is its rendezvous, unless it is a leaf. */
u64 topic_internal_id(enum internal_topic which, u64 owner)
{
	return which == INTERNAL_INBOX ? owner ^ 1 : mix64(owner + which);
}

struct topic *topic_get_internal(struct delivery *d, enum internal_topic which, u64 owner)
{
	static const char *const prefixes[] = { [INTERNAL_INBOX] = "#inbox/",
						[INTERNAL_HELLOS] = "#hellos/",
						[INTERNAL_MEMBERS] = "#members/" };
	u64 id = topic_internal_id(which, owner);
	struct topic *topic = map_get(&d->topics, id);
	char name[32];

	if (topic)
		return topic;
	snprintf(name, sizeof(name), "%s%016" PRIx64, prefixes[which], owner);
	return topic_new(d, id, name, TOPIC_INTERNAL, catalog_of_name(prefixes[INTERNAL_INBOX]));
}

void topic_put(struct delivery *d, struct topic *topic)
{
	if (!topic_is_subscribed(topic) && !topic->own && topic->kind != TOPIC_CATALOG)
		free(map_del(&d->topics, topic->id));
}

void topic_tell_overlay(struct delivery *d, struct topic *topic)
{
	bool subscribes = topic_is_subscribed(topic), publishes = topic_is_publishing(topic);

	if (!subscribes && !publishes)
		topic->routed = false;
	d->ops->interest(d->ctx, topic->id, subscribes, publishes);
}

void topic_subscribe(struct delivery *d, struct topic *topic)
{
	topic->since_us = d->now_us;
	topic_tell_overlay(d, topic);
}

void topic_unsubscribe(struct delivery *d, struct topic *topic)
{
	topic->since_us = NEVER;
	topic->forgot_us = 0;
	topic->live = false;
	topic_tell_overlay(d, topic);
	topic_put(d, topic);
}

u64 topic_since_us(const struct delivery *d, const struct topic *topic)
{
	if (topic->live)
		return topic->since_us;
	return MAX(topic->since_us, d->now_us - MIN(d->now_us, REACH_BACK_US));
}

u64 allow_for_drift(const struct delivery *d, u64 time_us)
{
	return time_us - MIN(time_us, (d->now_us - MIN(time_us, d->now_us)) >> DRIFT_SHIFT);
}
