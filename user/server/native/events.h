/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives each event, gap and reply from delivery to the queues of the clients that want it. */
#ifndef SERVER_NATIVE_EVENTS_H
#define SERVER_NATIVE_EVENTS_H

#include "server/native/interests.h"

/* For the sink in a struct interest. */
extern const struct sink_ops interest_sink_ops;

/* Queues the batched events. To keep order, call it before a subscription begins or ends. */
void events_flush(struct clients *clients);

/* Tells the subscription's client that it is live. */
void events_announce_live(struct subscription *sub);

/* The callback of overlap_remove(), with the struct clients as its context. */
void events_offer_again(void *ctx, struct claim *via, const struct events *event);

#endif
