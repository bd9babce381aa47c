/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Reads a NATS client and acts on its commands in order. A client is not read while delivery
 * refuses its publish, nor while it waits for a large buffer.
 */
#ifndef SERVER_NATS_INPUT_H
#define SERVER_NATS_INPUT_H

#include "server/nats/private.h"

/* The callback of a connection's read event. */
void nats_input_readable(evutil_socket_t fd, short what, void *connection);

/* Retries the publish of a stalled connection. */
void nats_input_resume(struct nats_connection *connection);

/* Frees an empty buffer, and fails a client that keeps others waiting for a large one. */
void nats_input_tick(struct nats_connection *connection, u64 now_us);
void nats_input_release(struct nats_connection *connection);

#endif
