/* SPDX-License-Identifier: BSD-2-Clause */
/* A handle's subscriptions, which it remembers to ask for them again on each new connection. */
#ifndef CLIENT_SUBSCRIPTIONS_H
#define CLIENT_SUBSCRIPTIONS_H

#include "client/handle.h"
#include "client/selector.h"

struct handle_subscription {
	struct selector selector; /* first, because the tree compares selectors */
	TAILQ_ENTRY(handle_subscription) link;
	u32 token;
	bool live;
	char text[]; /* holds the selector's strings */
};

struct handle_subscription *subscriptions_find(const struct vine *vine, const char *pattern,
					       const char *where);

/* The subscription to a queue group that has this token, or NULL. */
const struct handle_subscription *subscriptions_find_member(struct vine *vine, u32 token);

/* These change the table and, if there is a connection, queue the frames that tell the daemon. */
int subscriptions_add(struct vine *vine, const char *pattern, const char *where);
int subscriptions_remove(struct vine *vine, struct handle_subscription *sub);
int subscriptions_renew(struct vine *vine);

/* Takes a LIVE or REFUSED frame. Returns false if it is stale, and so not for vine_next(). */
bool subscriptions_reply(struct vine *vine, const struct frame *reply);

void subscriptions_disconnected(struct vine *vine);
void subscriptions_clear(struct vine *vine);

#endif
