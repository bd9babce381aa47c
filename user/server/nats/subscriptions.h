/* SPDX-License-Identifier: BSD-2-Clause */
/* Handles SUB and UNSUB by subscribing in delivery, and tells it which jobs have been handed. */
#ifndef SERVER_NATS_SUBSCRIPTIONS_H
#define SERVER_NATS_SUBSCRIPTIONS_H

#include "server/nats/private.h"

void nats_handle_subscribe(struct nats_connection *connection, const struct nats_command *command);
void nats_handle_unsubscribe(struct nats_connection *connection,
			     const struct nats_command *command);

/* Tells delivery of the jobs that have been written, and frees the spent subscriptions. */
void nats_subs_settle(struct nats_connection *connection);

/* Ends all the connection's subscriptions. Jobs that were not written go to other members. */
void nats_subs_clear(struct nats_connection *connection);

#endif
