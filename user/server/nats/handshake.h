/* SPDX-License-Identifier: BSD-2-Clause */
/* The start of a NATS connection: the server's INFO, and the client's CONNECT. */
#ifndef SERVER_NATS_HANDSHAKE_H
#define SERVER_NATS_HANDSHAKE_H

#include "server/nats/private.h"

void nats_send_info(struct nats_connection *connection);
void nats_handle_connect(struct nats_connection *connection, struct nats_text json);

#endif
