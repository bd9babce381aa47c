/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Turns the clients' subscriptions into GosSkip's filters and delivery's topics. The node is on a
 * topic's route while a client names the topic, a wildcard has matched it, or a filter has lately
 * matched one of its large events.
 */
#ifndef DAEMON_SUBSCRIPTIONS_H
#define DAEMON_SUBSCRIPTIONS_H

#include "daemon/parcel.h"

struct daemon;
struct subscriptions;

struct subscriptions *subscriptions_new(struct daemon *daemon);
void subscriptions_free(struct subscriptions *s);

/* Text is a topic or pattern, and where NULL or a valid filter. The clients name each pair once. */
void subscriptions_add(struct subscriptions *s, const char *text, const char *where);
void subscriptions_remove(struct subscriptions *s, const char *text, const char *where);

bool subscriptions_have_wildcards(const struct subscriptions *s);

/* From GosSkip. */
void subscriptions_filter_live(struct subscriptions *s, void *cookie);
void subscriptions_filter_missed(struct subscriptions *s, void *cookie);

/* Joins a topic that a parcel speaks of. Not to be called from within the overlay. */
void subscriptions_on_parcel(struct subscriptions *s, const struct parcel *parcel);

/* From delivery. The second returns whether there are filters, which may want large events. */
void subscriptions_topic_live(struct subscriptions *s, const char *topic);
bool subscriptions_on_events(struct subscriptions *s, const char *topic);
void subscriptions_on_gap(struct subscriptions *s, const char *topic);

/* Leaves the topics that only large events had called for, once they are quiet. */
void subscriptions_tick(struct subscriptions *s);

#endif
