/* SPDX-License-Identifier: BSD-2-Clause */
/* Checks what one subscriber is given of one stream: each event once, in order and intact. */
#ifndef TESTS_LEDGER_H
#define TESTS_LEDGER_H

#include "base/record.h"

struct ledger {
	u64 next; /* the number that the next event must have, or 0 if any will do */
	u64 received;
	u64 lost;
	u64 unknown_gaps;
};

/* Fills a payload with bytes that depend on its number and its length. */
void ledger_fill(u8 *payload, size_t len, u64 seq);

void ledger_event(struct ledger *ledger, u64 seq, const struct record *record);
void ledger_gap(struct ledger *ledger, u64 lost);

/* Whether the events from first to last were all received or reported lost. */
bool ledger_covers(const struct ledger *ledger, u64 first, u64 last);

#endif
