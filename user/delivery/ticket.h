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

#endif
