/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Sends the transfers of the send queue, in the order of publication and within the congestion
 * window, and sends again what no ack has covered.
 *
 * An event for a range that a proxy filter shows to be empty is not sent. If nothing is known of
 * the range, the event leaves on its template's credit, which grows when such events find a filter
 * and drops to 0 when one does not. Without credit, a probe goes first.
 */
#ifndef OVERLAY_GOSSKIP_PUBLISHER_H
#define OVERLAY_GOSSKIP_PUBLISHER_H

#include "overlay/gosskip/core.h"

/* Takes a batch of acks, or passes it down to the leaf that it is for. False if it is malformed. */
bool publisher_receive_acks(struct gosskip *g, const struct contact *from, struct decoder *d);

/* Returns when to be called next. */
u64 publisher_run(struct gosskip *g);

#endif
