/* SPDX-License-Identifier: BSD-2-Clause */
/* Delivers each event once, by remembering which numbers have come from each publisher. */
#ifndef OVERLAY_GOSSKIP_DEDUP_H
#define OVERLAY_GOSSKIP_DEDUP_H

#include "overlay/gosskip/core.h"
#include "overlay/gosskip/spread_message.h"

/*
 * Delivers the event unless it is a duplicate. Returns false if it is from a new publisher and the
 * table is full, in which case it is not delivered.
 */
bool dedup_deliver(struct gosskip *g, const struct spread_event *event, unsigned int hops);

/* Forgets the publishers that have been silent for longer than they would resend an event. */
void dedup_expire(struct gosskip *g);

#endif
