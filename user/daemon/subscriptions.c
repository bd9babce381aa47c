// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/subscriptions.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "base/clock.h"
#include "base/timers.h"
#include "daemon/clients.h"
#include "daemon/daemon.h"
#include "delivery/delivery.h"

/* The longest that a parcel is under way, and how long a notice keeps the node on a topic. */
#define PARCEL_US (65 * SEC)
#define NOTICE_US (300 * SEC)

/* A wildcard, a filter or both. */
struct pattern {
	LIST_ENTRY(pattern) link;
	char *text;
	char *where; /* NULL for a bare wildcard, and then so is the filter */
	struct filter *filter;
	struct gosskip_filter *place;
	u64 live_us;
};

LIST_HEAD(patterns, pattern);

/* A topic whose route the node is on. */
struct hold {
	TAILQ_ENTRY(hold) link; /* unless it is named */
	bool named;
	bool live;
	u64 active_us;
	u64 noticed_until_us;
	char topic[];
};

struct subscriptions {
	struct daemon *daemon;
	struct patterns wildcards;
	struct patterns filters;
	struct map holds;
	TAILQ_HEAD(, hold) unnamed; /* least recently active first */
	u64 evicted_us; /* nothing from before is asked for, as it may have been delivered */
};

struct subscriptions *subscriptions_new(struct daemon *daemon)
{
	struct subscriptions *s = xcalloc(1, sizeof(*s));

	s->daemon = daemon;
	TAILQ_INIT(&s->unnamed);
	return s;
}

static void pattern_free(struct pattern *pattern)
{
	free(pattern->text);
	free(pattern->where);
	free(pattern->filter);
	free(pattern);
}

static void patterns_free(struct patterns *list)
{
	for (struct pattern *pattern = LIST_FIRST(list), *next; pattern; pattern = next) {
		next = LIST_NEXT(pattern, link);
		pattern_free(pattern);
	}
}

void subscriptions_free(struct subscriptions *s)
{
	struct hold *hold;

	patterns_free(&s->wildcards);
	patterns_free(&s->filters);
	map_for_each(&s->holds, hold)
		free(hold);
	map_clear(&s->holds);
	free(s);
}

/* When the first of those that match went live: NEVER if none has, and 0 if none matches. */
static u64 matched_since(const struct patterns *list, const char *topic,
			 const struct record *record)
{
	const struct pattern *pattern;
	u64 since_us = 0;

	LIST_FOREACH(pattern, list, link) {
		if ((!since_us || pattern->live_us < since_us) &&
		    pattern_matches(pattern->text, topic) &&
		    (!record || filter_matches(pattern->filter, record->attrs, record->attrs_len)))
			since_us = pattern->live_us;
	}
	return since_us;
}

static void tell_missed(struct subscriptions *s, const struct patterns *list, const char *topic)
{
	struct pattern *pattern;

	LIST_FOREACH(pattern, list, link) {
		if (pattern_matches(pattern->text, topic))
			subscriptions_filter_missed(s, pattern);
	}
}

static void release(struct subscriptions *s, struct hold *hold)
{
	TAILQ_REMOVE(&s->unnamed, hold, link);
	delivery_unsubscribe(s->daemon->delivery, hold->topic, clock_boot_us());
	free(map_del(&s->holds, topic_id(hold->topic)));
}

static void release_if_unwanted(struct subscriptions *s, struct hold *hold)
{
	if (clock_boot_us() >= hold->noticed_until_us &&
	    !matched_since(&s->wildcards, hold->topic, NULL))
		release(s, hold);
}

/* A quiet topic loses nothing by this: its next event is announced, and it is joined again. */
static bool make_room(struct subscriptions *s)
{
	struct hold *hold = TAILQ_FIRST(&s->unnamed);

	if (s->holds.count < VINE_MAX_SUBSCRIPTIONS)
		return true;
	if (!hold)
		return false;
	s->evicted_us = MAX(s->evicted_us, MIN(hold->active_us + SEC, clock_boot_us()));
	if (clock_boot_us() < hold->active_us + PARCEL_US) {
		tell_missed(s, &s->wildcards, hold->topic);
		if (hold->noticed_until_us)
			tell_missed(s, &s->filters, hold->topic);
	}
	release(s, hold);
	return true;
}

/* The clients' own limit leaves room for every topic that they name. */
static struct hold *take_hold(struct subscriptions *s, const char *topic, u64 since_us)
{
	struct hold *hold = map_get(&s->holds, topic_id(topic));
	size_t size = strlen(topic) + 1;

	if (!hold) {
		if (!make_room(s))
			return NULL;
		hold = xcalloc(1, sizeof(*hold) + size);
		memcpy(hold->topic, topic, size);
		hold->active_us = clock_boot_us();
		map_put(&s->holds, topic_id(topic), hold);
		TAILQ_INSERT_TAIL(&s->unnamed, hold, link);
	}
	delivery_subscribe(s->daemon->delivery, topic, MAX(since_us, s->evicted_us),
			   clock_boot_us());
	return hold;
}

static void add_topic(struct subscriptions *s, const char *topic)
{
	u64 since_us = matched_since(&s->wildcards, topic, NULL);
	struct hold *hold = take_hold(s, topic, since_us ? since_us : NEVER);

	TAILQ_REMOVE(&s->unnamed, hold, link);
	hold->named = true;
	if (hold->live)
		subscriptions_topic_live(s, topic);
}

void subscriptions_add(struct subscriptions *s, const char *text, const char *where)
{
	struct filter_error error;
	struct pattern *pattern;

	if (!where && !pattern_has_wildcards(text)) {
		add_topic(s, text);
		return;
	}
	pattern = xcalloc(1, sizeof(*pattern));
	pattern->text = xstrdup(text);
	pattern->live_us = NEVER;
	if (where) {
		pattern->where = xstrdup(where);
		pattern->filter = filter_parse(where, &error);
		if (!pattern->filter)
			abort(); /* out of memory, as in xmalloc() */
	}
	LIST_INSERT_HEAD(where ? &s->filters : &s->wildcards, pattern, link);
	pattern->place =
		gosskip_add(s->daemon->gosskip, text, pattern->filter, pattern, clock_now_us());
}

static void remove_topic(struct subscriptions *s, const char *topic)
{
	struct hold *hold = map_get(&s->holds, topic_id(topic));

	hold->named = false;
	TAILQ_INSERT_TAIL(&s->unnamed, hold, link);
	release_if_unwanted(s, hold);
}

void subscriptions_remove(struct subscriptions *s, const char *text, const char *where)
{
	struct pattern *pattern = LIST_FIRST(where ? &s->filters : &s->wildcards);
	struct hold *hold, *next;

	if (!where && !pattern_has_wildcards(text)) {
		remove_topic(s, text);
		return;
	}
	while (strcmp(pattern->text, text) != 0 || (where && strcmp(pattern->where, where) != 0))
		pattern = LIST_NEXT(pattern, link);
	gosskip_remove(s->daemon->gosskip, pattern->place, clock_now_us());
	LIST_REMOVE(pattern, link);
	for (hold = where ? NULL : TAILQ_FIRST(&s->unnamed); hold; hold = next) {
		next = TAILQ_NEXT(hold, link);
		if (pattern_matches(text, hold->topic))
			release_if_unwanted(s, hold);
	}
	pattern_free(pattern);
}

bool subscriptions_have_wildcards(const struct subscriptions *s)
{
	return !LIST_EMPTY(&s->wildcards);
}

void subscriptions_filter_live(struct subscriptions *s, void *cookie)
{
	struct pattern *pattern = cookie;

	pattern->live_us = earlier(pattern->live_us, clock_boot_us());
	if (s->daemon->clients)
		clients_live(s->daemon->clients, pattern->text, pattern->where);
}

void subscriptions_filter_missed(struct subscriptions *s, void *cookie)
{
	const struct pattern *pattern = cookie;

	if (s->daemon->clients && pattern->live_us != NEVER)
		clients_missed(s->daemon->clients, pattern->text, pattern->where);
}

/* The subscription starts when the pattern went live, so delivery fetches what came in between. */
void subscriptions_on_parcel(struct subscriptions *s, const struct parcel *parcel)
{
	bool notice = parcel->kind == PARCEL_NOTICE;
	const struct patterns *list = notice ? &s->filters : &s->wildcards;
	u64 since_us = matched_since(list, parcel->topic, notice ? &parcel->record : NULL);
	u64 now_us = clock_boot_us();
	struct hold *hold;

	if (!since_us || since_us == NEVER ||
	    MAX(since_us, s->evicted_us) + parcel->idle_us > now_us)
		return;
	if (notice && since_us + PARCEL_US < now_us)
		since_us = now_us - PARCEL_US;
	hold = take_hold(s, parcel->topic, since_us);
	if (!hold)
		tell_missed(s, list, parcel->topic);
	else if (notice)
		hold->noticed_until_us = now_us + NOTICE_US;
}

void subscriptions_topic_live(struct subscriptions *s, const char *topic)
{
	struct hold *hold = map_get(&s->holds, topic_id(topic));

	hold->live = true;
	if (hold->named && s->daemon->clients)
		clients_live(s->daemon->clients, topic, NULL);
}

bool subscriptions_on_events(struct subscriptions *s, const char *topic)
{
	struct hold *hold = TAILQ_EMPTY(&s->unnamed) ? NULL : map_get(&s->holds, topic_id(topic));

	if (hold && !hold->named) {
		hold->active_us = clock_boot_us();
		TAILQ_REMOVE(&s->unnamed, hold, link);
		TAILQ_INSERT_TAIL(&s->unnamed, hold, link);
	}
	return !LIST_EMPTY(&s->filters);
}

void subscriptions_on_gap(struct subscriptions *s, const char *topic)
{
	const struct hold *hold = map_get(&s->holds, topic_id(topic));

	if (hold && hold->noticed_until_us)
		tell_missed(s, &s->filters, topic);
}

void subscriptions_tick(struct subscriptions *s)
{
	u64 now_us = clock_boot_us();

	for (struct hold *hold = TAILQ_FIRST(&s->unnamed), *next; hold; hold = next) {
		next = TAILQ_NEXT(hold, link);
		if (hold->noticed_until_us && now_us >= hold->noticed_until_us) {
			hold->noticed_until_us = 0;
			release_if_unwanted(s, hold);
		}
	}
}
