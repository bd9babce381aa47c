/* SPDX-License-Identifier: BSD-2-Clause */
/* The socket to the daemon: opening it, waiting on it, and starting over when it breaks. */
#ifndef CLIENT_CONNECTION_H
#define CLIENT_CONNECTION_H

#include "client/handle.h"

/* Connects, and queues HELLO and the subscriptions. It does not wait for WELCOME. */
int connection_open(struct vine *vine);

/* Writes as much as the socket takes without blocking. It may also read, or drop the connection. */
void connection_write(struct vine *vine);

/* The deadline for a timeout of vine.h. */
u64 connection_deadline(int timeout_ms);

typedef bool done_fn(const struct vine *vine);

/*
 * Writes, reads and reconnects until done() holds or the deadline passes. Set `needs_input` if
 * done() waits for a frame from the daemon. Otherwise reading stops once a little input is waiting.
 */
int connection_run(struct vine *vine, done_fn *done, bool needs_input, u64 deadline_us);

#endif
