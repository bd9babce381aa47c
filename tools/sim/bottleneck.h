/* SPDX-License-Identifier: BSD-2-Clause */
/* A limited rate behind a queue of 100 ms, which drops what it cannot hold. */
#ifndef SIM_BOTTLENECK_H
#define SIM_BOTTLENECK_H

#include "base/contact.h"

#define BOTTLENECK_QUEUE_US (100 * MSEC)

/*
 * Returns when a datagram with that payload has passed, or NEVER if the queue is full. Busy is when
 * the queue is empty. A rate of 0 is no limit.
 */
static inline u64 bottleneck_pass(u64 *busy_us, u64 rate_mbit, size_t len, u64 now_us)
{
	if (!rate_mbit)
		return now_us;
	if (*busy_us > now_us + BOTTLENECK_QUEUE_US)
		return NEVER;
	*busy_us = MAX(*busy_us, now_us) + 8 * (len + MESSAGE_OVERHEAD_BYTES) / rate_mbit;
	return *busy_us;
}

#endif
