// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/liveness.h"

#include "overlay/peers/node.h"

bool liveness_needs_ping(const struct node *node, struct liveness *liveness, double beat_rounds,
			 u64 *due_us)
{
	u64 gap_us = rounds_us(node, PING_ROUNDS);
	u64 late_us = beat_rounds ? liveness->heard_us + rounds_us(node, beat_rounds) + gap_us : 0;

	*due_us = MAX(late_us, liveness->ping_us + gap_us);
	if (node->now_us < *due_us)
		return false;
	liveness->ping_us = node->now_us;
	liveness->misses += liveness->misses < UINT8_MAX;
	*due_us = node->now_us + gap_us;
	return true;
}
