/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The streams of groups, which carry events to wildcards, and to filters if they are too large for
 * GosSkip. A template is a pattern without its literal levels. For each template, an event matches
 * at most one pattern, which is its group: "a literal, then #" and dev/42/state give dev/#. A group
 * has a route, and one stream for each publisher, whose records name their topics.
 */
#ifndef DELIVERY_GROUPS_H
#define DELIVERY_GROUPS_H

#include "delivery/stream.h"
#include "overlay/gosskip/order.h"

struct template
{
	TAILQ_ENTRY(template) link; /* while it is old */
	u64 id;
	struct filter_template form; /* as GosSkip spreads it */
	struct queue_group *queue; /* if not NULL, this takes the events, and there are no groups */
	bool bare;		   /* of wildcards without a filter */
	bool known;		   /* events go to its groups */
	bool in_use;		   /* by some subscription */
	u64 served_us;		   /* once it is old: events up to then went to its groups */
};

/* Whether the event is too large for GosSkip, so that filters get it from their groups' streams. */
bool groups_is_large(const struct source *source, const struct record *record);

/* Our stream for the one group of the template that the event matches, or NULL if none does. */
struct stream *groups_stream(struct delivery *d, const struct template *template, const char *topic,
			     const struct record *record);

/*
 * Adds one event to a group's outbox, and gives it to the subscribers here. `source` is the id of
 * the stream of the event's topic, or 0 for a backfilled event.
 */
void groups_add(struct delivery *d, struct stream *s, u64 source, const struct events *event);

/* Gives the records of a group's stream to its subscribers. */
void groups_deliver(struct delivery *d, struct topic *group, const struct events *wrapped);

#endif
