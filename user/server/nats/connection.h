/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Queues output for one NATS client within the bounds, and marks the connection for closing.
 * Nothing here calls delivery or frees a connection, so a sink may use all of it.
 */
#ifndef SERVER_NATS_CONNECTION_H
#define SERVER_NATS_CONNECTION_H

#include "server/nats/private.h"

/* Has the next nats_flush() visit the connection. */
void nats_connection_schedule(struct nats_connection *connection);

/* Returns room in the output, or NULL if the connection is closing or is now dropped as slow. */
char *nats_connection_extend(struct nats_connection *connection, size_t len);
void nats_connection_send(struct nats_connection *connection, const char *text);
void nats_connection_send_ok(struct nats_connection *connection);
void nats_connection_send_error(struct nats_connection *connection, const char *error);

/* Closes the connection once its output is written. What the client sent is still published. */
void nats_connection_end(struct nats_connection *connection);

/* Like nats_connection_end(), but discards the output. */
void nats_connection_drop(struct nats_connection *connection);

/* Sends the error and closes the connection, ignoring the rest of its input. */
void nats_connection_fail(struct nats_connection *connection, const char *error);

#endif
