// SPDX-License-Identifier: BSD-2-Clause
#include "client/subscriptions.h"

#include <search.h>
#include <stdlib.h>

struct handle_subscription *subscriptions_find(const struct vine *vine, const char *pattern,
					       const char *where)
{
	struct handle_subscription **found =
		tfind(&(struct selector){ pattern, where }, &vine->by_selector, selector_compare);

	return found ? *found : NULL;
}

/* Moves the member to the front of the list, so that a busy one is found at once. */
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

static void forget(struct vine *vine, struct handle_subscription *sub)
{
	tdelete(sub, &vine->by_selector, selector_compare);
	TAILQ_REMOVE(&vine->subscriptions, sub, link);
	vine->n_subscriptions--;
	vine->n_live -= sub->live;
	free(sub);
}

static int tell_daemon(struct vine *vine, enum frame_type type,
		       const struct handle_subscription *sub)
{
	struct frame frame = { .type = type, .token = sub->token, .text = sub->selector.where };

	memcpy(frame.topic, sub->selector.pattern, strlen(sub->selector.pattern) + 1);
	frame.text_len = frame.text ? strlen(frame.text) : 0;
	return vine->fd < 0 ? 0 : handle_queue_control(vine, &frame);
}

int subscriptions_add(struct vine *vine, const char *pattern, const char *where)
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
	err = tell_daemon(vine, FRAME_SUBSCRIBE, sub);
	if (err)
		forget(vine, sub);
	return err;
}

int subscriptions_remove(struct vine *vine, struct handle_subscription *sub)
{
	int err = tell_daemon(vine, FRAME_UNSUBSCRIBE, sub);

	if (!err)
		forget(vine, sub);
	return err;
}

int subscriptions_renew(struct vine *vine)
{
	const struct handle_subscription *sub;

	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		int err = tell_daemon(vine, FRAME_SUBSCRIBE, sub);

		if (err)
			return err;
	}
	return 0;
}

bool subscriptions_reply(struct vine *vine, const struct frame *reply)
{
	char text[FRAME_FILTER_SIZE];
	struct handle_subscription *sub =
		subscriptions_find(vine, reply->topic, frame_filter(reply, text));

	/* A reply with another token is to an earlier subscription of the same name. */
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

/*
 * The daemon gives a member's unread jobs to other members. The member gets a new token, so that
 * vine_next() skips those jobs if they are still in the inbox.
 */
void subscriptions_disconnected(struct vine *vine)
{
	struct handle_subscription *sub;

	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		if (frame_queue(sub->selector.where))
			sub->token = handle_token(vine);
		sub->live = false;
	}
	vine->n_live = 0;
}

void subscriptions_clear(struct vine *vine)
{
	tdestroy(vine->by_selector, free);
}
