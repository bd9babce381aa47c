/* SPDX-License-Identifier: BSD-2-Clause */
/* A ticket holds how far each stream, and GosSkip, must be confirmed for some events to be. */
#ifndef DELIVERY_TICKET_H
#define DELIVERY_TICKET_H

#include "delivery/stream.h"

bool ticket_is_full(const struct delivery *d, const struct delivery_ticket *ticket);

/* Adds all that the stream holds now. Makes the ticket if need be. */
void ticket_add(struct delivery *d, struct delivery_ticket **ticket, struct stream *s);

/* Adds the parcels so far, to a ticket that has a stream. */
void ticket_add_parcels(const struct delivery *d, struct delivery_ticket *ticket);

/* The same for the events that a queue group has taken so far. */
void ticket_add_queue(struct delivery_ticket *ticket, const struct queue_group *group);

/* delivery_confirmed() for delivery's own tickets. It may be called on every run. */
bool ticket_check(struct delivery *d, struct delivery_ticket *ticket);

/* Of a confirmed ticket: whether its events had any subscriber on another node, or any member. */
bool ticket_was_wanted(const struct delivery_ticket *ticket);

#endif
