/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Passes a client's events, requests and responses to the daemon, and tracks which of them the
 * subscribers have confirmed.
 */
#ifndef SERVER_NATIVE_PUBLISH_H
#define SERVER_NATIVE_PUBLISH_H

#include "server/native/private.h"

/* Checks the frame, and makes it client->publish. A bad frame dismisses the client. */
void publish_begin(struct client *client, const struct frame *frame);

/* Offers the daemon the rest of client->publish. If some is left, stalls and returns false. */
bool publish_continue(struct client *client);

/* Drops the runs that are now confirmed, and stalls the client if one is left. */
void confirmations_check(struct client *client);
void confirmations_clear(struct client *client);

/* How many of the client's events are confirmed, or need no confirmation. */
u64 confirmations_reached(const struct client *client);

#endif
