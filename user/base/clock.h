/* SPDX-License-Identifier: BSD-2-Clause */
/* The monotonic clock, for the parts that do I/O. The others are told the time. */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include <time.h>

#include "base/base.h"
#include "vine_wire.h"

static inline u64 clock_read_us(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (u64)now.tv_sec * SEC + (u64)now.tv_nsec / 1000;
}

static inline u64 clock_now_us(void)
{
	return clock_read_us(CLOCK_MONOTONIC);
}

/* Goes on during a suspend, for intervals that are compared with another host's. */
static inline u64 clock_boot_us(void)
{
	return clock_read_us(CLOCK_BOOTTIME);
}

/* The time of clock_now_us() as datagrams carry it. */
static inline u32 clock_stamp(u64 now_us)
{
	return (u32)((now_us * 1000) >> VINE_STAMP_SHIFT);
}

/* By the clock that the kernel's programs read, which is a tick behind and much cheaper. */
static inline u32 clock_stamp_now(void)
{
	return clock_stamp(clock_read_us(CLOCK_MONOTONIC_COARSE));
}

#endif
