// SPDX-License-Identifier: BSD-2-Clause
#include "ledger.h"

#include "base/rng.h"
#include "unit.h"

static u8 byte_at(size_t i, size_t len, u64 seq)
{
	return (u8)((i * 0x9e3779b1 + mix64(seq ^ (u64)len << 32)) >> 11);
}

void ledger_fill(u8 *payload, size_t len, u64 seq)
{
	for (size_t i = 0; i < len; i++)
		payload[i] = byte_at(i, len, seq);
}

void ledger_event(struct ledger *ledger, u64 seq, const struct record *record)
{
	size_t len = record->payload_len;

	if (ledger->next && !ledger->unknown_gaps)
		assert_int_equal(seq, ledger->next);
	assert_true(seq >= ledger->next);
	for (size_t i = 0; i < len; i++) {
		if (record->payload[i] != byte_at(i, len, seq))
			fail_msg("byte %zu of event %ju is wrong", i, (uintmax_t)seq);
	}
	ledger->next = seq + 1;
	ledger->received++;
}

void ledger_gap(struct ledger *ledger, u64 lost)
{
	assert_int_not_equal(lost, 0);
	if (lost == LOST_UNKNOWN) {
		ledger->unknown_gaps++;
		return;
	}
	ledger->lost += lost;
	if (ledger->next)
		ledger->next += lost;
}

bool ledger_covers(const struct ledger *ledger, u64 first, u64 last)
{
	if (first > last)
		return true;
	if (ledger->next && ledger->next != last + 1)
		return false;
	return ledger->unknown_gaps || ledger->received + ledger->lost >= last + 1 - first;
}
