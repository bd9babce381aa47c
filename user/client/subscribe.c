// SPDX-License-Identifier: BSD-2-Clause
/* Remembers the subscriptions, to ask for them again on each new connection. */
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/topic.h"
#include "client/handle.h"

static struct handle_subscription *find(const struct vine *vine, const char *pattern,
					const char *where)
{
	struct handle_subscription **found =
		tfind(&(struct selector){ pattern, where }, &vine->by_selector, selector_compare);

	return found ? *found : NULL;
}

static void forget(struct vine *vine, struct handle_subscription *sub)
{
	tdelete(sub, &vine->by_selector, selector_compare);
	TAILQ_REMOVE(&vine->subscriptions, sub, link);
	vine->n_subscriptions--;
	vine->n_live -= sub->live;
	free(sub);
}

static struct frame frame_about(enum frame_type type, const struct handle_subscription *sub)
{
	struct frame frame = { .type = type, .token = sub->token };

	memcpy(frame.topic, sub->selector.pattern, strlen(sub->selector.pattern) + 1);
	return frame;
}

static int request(struct vine *vine, enum frame_type type, const struct handle_subscription *sub)
{
	struct frame frame = frame_about(type, sub);

	frame.text = sub->selector.where;
	frame.text_len = frame.text ? strlen(frame.text) : 0;
	return vine->fd < 0 ? 0 : connection_request(vine, &frame);
}

int subscriptions_renew(struct vine *vine)
{
	const struct handle_subscription *sub;

	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		int err = request(vine, FRAME_SUBSCRIBE, sub);

		if (err)
			return err;
	}
	return 0;
}

bool subscriptions_reply(struct vine *vine, const struct frame *reply)
{
	char text[FRAME_FILTER_SIZE];
	struct handle_subscription *sub = find(vine, reply->topic, frame_filter(reply, text));

	/* The token tells a reply from one to an earlier subscription of the same name. */
	if (!sub || sub->token != reply->token || sub->live)
		return false;
	if (reply->type == FRAME_LIVE) {
		sub->live = true;
		vine->n_live++;
		return true;
	}
	handle_defer(&vine->refusal, reply->error ? -reply->error : -EINVAL,
		     "cannot subscribe to \"%s\": %.*s", reply->topic, (int)reply->text_len,
		     reply->text);
	forget(vine, sub);
	return true;
}

/* A busy member stays at the front. */
const struct handle_subscription *subscriptions_find_member(struct vine *vine, u32 token)
{
	struct handle_subscription *sub = TAILQ_FIRST(&vine->subscriptions);

	while (sub && (sub->token != token || !frame_queue(sub->selector.where)))
		sub = TAILQ_NEXT(sub, link);
	if (sub) {
		TAILQ_REMOVE(&vine->subscriptions, sub, link);
		TAILQ_INSERT_HEAD(&vine->subscriptions, sub, link);
	}
	return sub;
}

/* A member misses nothing, as its unread jobs go to others. Its new token voids them here. */
void subscriptions_disconnected(struct vine *vine)
{
	struct handle_subscription *sub;

	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		struct frame gap = frame_about(FRAME_GAP, sub);

		gap.lost = LOST_UNKNOWN;
		if (frame_queue(sub->selector.where))
			sub->token = handle_token(vine);
		else if (sub->live)
			inbox_notice(vine, &gap);
		sub->live = false;
	}
	vine->n_live = 0;
}

void subscriptions_clear(struct vine *vine)
{
	tdestroy(vine->by_selector, free);
}

static int add(struct vine *vine, const char *pattern, const char *where)
{
	struct handle_subscription *sub = calloc(1, sizeof(*sub) + selector_size(pattern, where));
	int err;

	if (sub)
		sub->selector = selector_copy(sub->text, pattern, where);
	if (!sub || !tsearch(sub, &vine->by_selector, selector_compare)) {
		free(sub);
		return handle_out_of_memory(vine);
	}
	sub->token = handle_token(vine);
	TAILQ_INSERT_TAIL(&vine->subscriptions, sub, link);
	vine->n_subscriptions++;
	err = request(vine, FRAME_SUBSCRIBE, sub);
	if (err)
		forget(vine, sub);
	return err;
}

static int check_filter(struct vine *vine, const char *text)
{
	struct filter_error error;
	struct filter *filter;

	errno = 0;
	filter = filter_parse(text, &error);
	if (!filter && errno == ENOMEM)
		return handle_out_of_memory(vine);
	if (!filter)
		return handle_fail(vine, -EINVAL, "%s (at offset %zu)", error.reason,
				   error.position);
	free(filter);
	return 0;
}

static int subscribe(struct vine *vine, const char *pattern, const char *where)
{
	int err;

	if (find(vine, pattern, where))
		return 0;
	if (vine->n_subscriptions == VINE_MAX_SUBSCRIPTIONS)
		return handle_fail(vine, -ENOSPC, SUBSCRIPTIONS_TOO_MANY);
	err = add(vine, pattern, where);
	connection_write(vine);
	return watch_update(vine, err);
}

int vine_subscribe(struct vine *vine, const char *pattern, const char *filter)
{
	const char *problem = topic_check_pattern(pattern);

	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	return (filter ? check_filter(vine, filter) : 0) ?: subscribe(vine, pattern, filter);
}

int vine_subscribe_queue(struct vine *vine, const char *pattern, const char *queue)
{
	const char *problem = topic_check_queue(pattern, queue ?: "");
	char where[FRAME_FILTER_SIZE];

	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	snprintf(where, sizeof(where), FRAME_QUEUE_MARK "%s", queue);
	return subscribe(vine, pattern, where);
}

static int unsubscribe(struct vine *vine, struct handle_subscription *sub)
{
	int err = request(vine, FRAME_UNSUBSCRIBE, sub);

	if (!err)
		forget(vine, sub);
	connection_write(vine);
	return watch_update(vine, err);
}

int vine_unsubscribe(struct vine *vine, const char *pattern, const char *filter)
{
	struct handle_subscription *sub = find(vine, pattern, filter);

	if (!sub)
		return handle_fail(vine, -ENOENT, "not subscribed to \"%s\" with %s filter",
				   pattern, filter ? "that" : "no");
	return unsubscribe(vine, sub);
}

int vine_unsubscribe_queue(struct vine *vine, const char *pattern, const char *queue)
{
	char where[FRAME_FILTER_SIZE];
	struct handle_subscription *sub;

	snprintf(where, sizeof(where), FRAME_QUEUE_MARK "%s", queue ?: "");
	sub = find(vine, pattern, where);
	if (!sub)
		return handle_fail(vine, -ENOENT, "not a member of that queue group on \"%s\"",
				   pattern);
	return unsubscribe(vine, sub);
}
