/* SPDX-License-Identifier: BSD-2-Clause */
/* Writes events into the outputs of their NATS subscribers, as MSG or HMSG. */
#ifndef SERVER_NATS_MESSAGES_H
#define SERVER_NATS_MESSAGES_H

#include "server/nats/sids.h"

void nats_give_events(struct nats_interest *interest, const struct events *events);

/* Sends a message from the server itself, if the connection subscribes to the topic. */
void nats_give_answer(struct nats_connection *connection, const char *topic, const char *headers,
		      const char *payload);

#endif
