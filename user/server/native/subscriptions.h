/* SPDX-License-Identifier: BSD-2-Clause */
/* Checks and carries out a client's requests to subscribe and to unsubscribe. */
#ifndef SERVER_NATIVE_SUBSCRIPTIONS_H
#define SERVER_NATIVE_SUBSCRIPTIONS_H

#include "server/native/private.h"

void subscriptions_add(struct client *client, const struct frame *request);
void subscriptions_remove(struct client *client, const struct frame *request);

/* Leaves the client's queue groups alone. */
void subscriptions_clear(struct client *client);

#endif
