/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Reads frames from the daemon. It acts on replies as they arrive, and keeps events and notices in
 * order for vine_next().
 */
#ifndef CLIENT_INBOX_H
#define CLIENT_INBOX_H

#include <sys/types.h>

#include "client/handle.h"

/* Reads once. Returns the bytes read, 0 at the end of the stream, or a negative errno. */
ssize_t inbox_read(struct vine *vine);

/* Drops the frame that is only partly read, when its connection has ended. */
void inbox_drop_partial(struct handle_inbox *inbox);

/* Queues VINE_DISCONNECTED, and then a gap of unknown size for each live subscription. */
void inbox_notify_disconnected(struct vine *vine, const char *reason);

#endif
