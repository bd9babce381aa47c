/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Opens, flushes, times out and frees a NATS connection. A connection closes in steps, so that
 * neither side loses what is under way: it takes no more output, writes what it has, shuts its half
 * of the socket, and reads on until the client closes the other half.
 */
#ifndef SERVER_NATS_LIFECYCLE_H
#define SERVER_NATS_LIFECYCLE_H

#include "server/nats/private.h"

/* Takes over the descriptor. Each of these functions may free the connection. */
void nats_connection_open(struct nats *nats, int fd, const struct addr *peer);
void nats_connection_flush(struct nats_connection *connection);
void nats_connection_tick(struct nats_connection *connection, u64 now_us);
void nats_connection_free(struct nats_connection *connection);

#endif
