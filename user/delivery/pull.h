/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Answers pulls from history, or passes them up the stream's tree and the answers back. Pulls for
 * one item merge on the way, so the publisher is asked once for each neighbour and not once for
 * each subscriber. Only the subscriber that wants an item retries.
 */
#ifndef DELIVERY_PULL_H
#define DELIVERY_PULL_H

#include "delivery/stream.h"

void pull_send(struct delivery *d, const struct stream *s, u64 to, const struct pull *pull);

/* Answers the pull or passes it up. `from` is a neighbour, or 0 for this node's own reader. */
void pull_on_request(struct delivery *d, struct stream *s, u64 from, const struct pull *pull);

/* Passes the answer down to those who wait. Sets answer->relays for this node's own reader. */
void pull_on_answer(struct delivery *d, struct stream *s, struct answer *answer);

/* Forgets the pulls that were never answered. Returns when to be called next. */
u64 pull_expire(struct delivery *d);

void pull_forget(struct delivery *d, struct stream *s);

#endif
