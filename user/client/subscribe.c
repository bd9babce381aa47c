// SPDX-License-Identifier: BSD-2-Clause
/* Remembers the subscriptions, to ask for them again on each new connection. */
#include <search.h>
#include <stdlib.h>

#include "base/topic.h"
#include "client/handle.h"

static int compare_topics(const void *a, const void *b)
{
	return strcmp(a, b);
}

static struct subscription *find(const struct vine *vine, const char *topic)
{
	struct subscription **found = tfind(topic, &vine->by_topic, compare_topics);

	return found ? *found : NULL;
}

static void forget(struct vine *vine, struct subscription *sub)
{
	tdelete(sub, &vine->by_topic, compare_topics);
	TAILQ_REMOVE(&vine->subscriptions, sub, link);
	vine->n_subscriptions--;
	vine->n_live -= sub->live;
	free(sub);
}

static struct frame frame_about(enum frame_type type, const struct subscription *sub)
{
	struct frame frame = { .type = type, .token = sub->token };

	memcpy(frame.topic, sub->topic, sizeof(frame.topic));
	return frame;
}

static int request(struct vine *vine, enum frame_type type, const struct subscription *sub)
{
	struct frame frame = frame_about(type, sub);

	return vine->fd < 0 ? 0 : connection_request(vine, &frame);
}

int subscriptions_renew(struct vine *vine)
{
	const struct subscription *sub;

	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		int err = request(vine, FRAME_SUBSCRIBE, sub);

		if (err)
			return err;
	}
	return 0;
}

bool subscriptions_reply(struct vine *vine, const struct frame *reply)
{
	struct subscription *sub = find(vine, reply->topic);

	/* The token tells a reply from one to an earlier subscription to the same topic. */
	if (!sub || sub->token != reply->token || sub->live)
		return false;
	if (reply->type == FRAME_LIVE) {
		sub->live = true;
		vine->n_live++;
		return true;
	}
	handle_defer(&vine->refusal, reply->error ? -reply->error : -EINVAL,
		     "cannot subscribe to \"%s\": %.*s", sub->topic, (int)reply->text_len,
		     reply->text);
	forget(vine, sub);
	return true;
}

void subscriptions_disconnected(struct vine *vine)
{
	struct subscription *sub;

	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		struct frame gap = frame_about(FRAME_GAP, sub);

		gap.lost = LOST_UNKNOWN;
		if (sub->live)
			inbox_notice(vine, &gap);
		sub->live = false;
	}
	vine->n_live = 0;
}

void subscriptions_clear(struct vine *vine)
{
	tdestroy(vine->by_topic, free);
}

static int add(struct vine *vine, const char *topic)
{
	struct subscription *sub = calloc(1, sizeof(*sub));
	int err;

	if (sub)
		memcpy(sub->topic, topic, strlen(topic) + 1);
	if (!sub || !tsearch(sub, &vine->by_topic, compare_topics)) {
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

int vine_subscribe(struct vine *vine, const char *pattern, const char *filter)
{
	const char *problem = topic_check_subscribe(pattern, filter);
	int err;

	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	if (find(vine, pattern))
		return 0;
	if (vine->n_subscriptions == VINE_MAX_SUBSCRIPTIONS)
		return handle_fail(vine, -ENOSPC, SUBSCRIPTIONS_TOO_MANY);
	err = add(vine, pattern);
	connection_write(vine);
	return watch_update(vine, err);
}

int vine_unsubscribe(struct vine *vine, const char *pattern, const char *filter)
{
	struct subscription *sub = filter ? NULL : find(vine, pattern);
	int err;

	if (!sub)
		return handle_fail(vine, -ENOENT, "not subscribed to \"%s\"", pattern);
	err = request(vine, FRAME_UNSUBSCRIBE, sub);
	if (!err)
		forget(vine, sub);
	connection_write(vine);
	return watch_update(vine, err);
}
