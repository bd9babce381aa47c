/* SPDX-License-Identifier: BSD-2-Clause */
/* Takes replies to the node that asked, and tells an asker when nobody subscribes. */
#ifndef DELIVERY_REPLIES_H
#define DELIVERY_REPLIES_H

#include "delivery/direct.h"
#include "delivery/stream.h"

/* Watches a request that may have no subscriber, to tell its asker if so. Takes the ticket. */
void replies_watch(struct delivery *d, const struct return_address *asker,
		   struct delivery_ticket *ticket);

/* Sends a reply to the asker's inbox. Returns false if there is no room yet. */
bool replies_send(struct delivery *d, const struct return_address *to, const struct record *record,
		  struct delivery_ticket **ticket);

void replies_receive(struct delivery *d, const struct direct *reply, const struct events *event);

/* Returns when to be called next. */
u64 replies_run(struct delivery *d);
void replies_free(struct delivery *d);

#endif
