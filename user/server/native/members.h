/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The clients' memberships of queue groups. A job counts as handed to a member only when its client
 * sends FRAME_TAKEN.
 */
#ifndef SERVER_NATIVE_MEMBERS_H
#define SERVER_NATIVE_MEMBERS_H

#include "client/selector.h"
#include "server/native/private.h"

/* Returns the reason for a refusal, or NULL. */
const char *members_join(struct client *client, const struct selector *selector, u32 token);

/* With a selector of NULL, the client leaves all its groups. */
void members_leave(struct client *client, const struct selector *selector);
void members_on_taken(struct client *client, u32 token);

#endif
