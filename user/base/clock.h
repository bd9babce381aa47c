/* SPDX-License-Identifier: BSD-2-Clause */
/* The monotonic clock, for the parts that do I/O. The others are told the time. */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include <time.h>

#include "base/base.h"
#include "vine_wire.h"

static inline u64 clock_now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (u64)now.tv_sec * SEC + (u64)now.tv_nsec / 1000;
}

/* That time as datagrams carry it. */
static inline u32 clock_stamp(u64 now_us)
{
	return (u32)((now_us * 1000) >> VINE_STAMP_SHIFT);
}

#endif
