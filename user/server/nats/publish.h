/* SPDX-License-Identifier: BSD-2-Clause */
/* Handles PUB and HPUB, which become events, requests or replies. */
#ifndef SERVER_NATS_PUBLISH_H
#define SERVER_NATS_PUBLISH_H

#include "server/nats/private.h"

/*
 * Publishes the command at the start of the input, and with it any plain PUBs to the same subject
 * that follow. Returns how many bytes of input that used, or 0 if the command has to wait.
 */
size_t nats_handle_publish(struct nats_connection *connection, const struct nats_command *command);

#endif
