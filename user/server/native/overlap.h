/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds the subscriptions of one client that match the same event. delivery/overlap.h then decides
 * which of the event's copies the client gets.
 */
#ifndef SERVER_NATIVE_OVERLAP_H
#define SERVER_NATIVE_OVERLAP_H

#include "server/native/interests.h"

static inline struct subscription *subscription_of(struct claim *claim)
{
	return container_of(claim, struct subscription, claim);
}

/* Marks a new subscription, and the client's others, if they overlap. It is on no list yet. */
void overlaps_add(struct subscription *sub);

/*
 * For a subscription that is ending and on no list. If copies of events were dropped on its
 * account, reports a gap on the client's other subscriptions that may miss those events.
 */
void overlaps_report_losses(const struct subscription *sub);

/*
 * Lists in each client's `matches` its overlapping subscriptions that match the event. If `only` is
 * not NULL, other clients are skipped.
 */
void overlaps_match(struct clients *clients, const struct events *event, const struct client *only);

/* After overlaps_match(), these return whether the client gets this copy of the event. */
bool overlaps_offer(struct subscription *sub, const struct events *event);
bool overlaps_offer_filtered(struct client *client, const struct events *event);

#endif
