// SPDX-License-Identifier: BSD-2-Clause
/* libvine's calls that subscribe and unsubscribe. */
#include <stdio.h>
#include <stdlib.h>

#include "base/topic.h"
#include "client/connection.h"
#include "client/subscriptions.h"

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

	if (subscriptions_find(vine, pattern, where))
		return 0;
	if (vine->n_subscriptions == VINE_MAX_SUBSCRIPTIONS)
		return handle_fail(vine, -ENOSPC, SUBSCRIPTIONS_TOO_MANY);
	err = subscriptions_add(vine, pattern, where);
	connection_write(vine);
	return handle_finish(vine, err);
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
	int err = subscriptions_remove(vine, sub);

	connection_write(vine);
	return handle_finish(vine, err);
}

int vine_unsubscribe(struct vine *vine, const char *pattern, const char *filter)
{
	struct handle_subscription *sub = subscriptions_find(vine, pattern, filter);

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
	sub = subscriptions_find(vine, pattern, where);
	if (!sub)
		return handle_fail(vine, -ENOENT, "not a member of that queue group on \"%s\"",
				   pattern);
	return unsubscribe(vine, sub);
}
