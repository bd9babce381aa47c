/* SPDX-License-Identifier: BSD-2-Clause */
/* Checks and carries out a client's requests to subscribe and to unsubscribe. */
#ifndef SERVER_NATIVE_SUBSCRIPTIONS_H
#define SERVER_NATIVE_SUBSCRIPTIONS_H

#include "server/native/private.h"

void client_subscribe(struct client *client, const struct frame *request);
void client_unsubscribe(struct client *client, const struct frame *request);

/* Leaves the client's queue groups alone. */
void client_unsubscribe_all(struct client *client);

#endif
