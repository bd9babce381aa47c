/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Wildcards, and filters with events too large for GosSkip. Every node knows the templates in use,
 * which are GosSkip's shapes, and each template has at most one group that an event matches:
 * "a literal, then #" and dev/42/state give dev/#. A group has a route, and one stream for each
 * publisher, whose records name their topics.
 */
#ifndef DELIVERY_GROUPS_H
#define DELIVERY_GROUPS_H

#include "delivery/stream.h"
#include "overlay/gosskip/order.h"

struct template
{
	TAILQ_ENTRY(template) link; /* while it is old */
	u64 id;
	struct filter_template shape;
	struct queue_group *queue; /* or NULL. It takes the events, in place of any group. */
	bool bare;
	bool known;    /* events go to its groups */
	bool in_use;   /* by some subscription */
	u64 served_us; /* of an old one: events up to then went to its groups */
};

/* Whether filters get the event by their groups. */
bool groups_is_large(const struct source *source, const struct record *record);

/* Our stream for the template's group that matches, or NULL. */
struct stream *groups_stream(struct delivery *d, const struct template *template, const char *topic,
			     const struct record *record);

/*
 * Adds one event to a group's outbox, and gives it to the subscribers here. Source is the id of its
 * topic's stream, or 0 for an event that was not published just now.
 */
void groups_add(struct delivery *d, struct stream *s, u64 source, const struct events *event);

/* Gives the records of a group's stream to its subscribers. */
void groups_deliver(struct delivery *d, struct topic *group, const struct events *wrapped);

#endif
