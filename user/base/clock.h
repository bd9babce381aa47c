/* SPDX-License-Identifier: BSD-2-Clause */
/* The monotonic clock, for the modules that do I/O. The others get the time as an argument. */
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

/* Keeps counting during a suspend. Use it for intervals that are compared with another host's. */
static inline u64 clock_boot_us(void)
{
	return clock_read_us(CLOCK_BOOTTIME);
}

/* Converts a time of clock_now_us() to the timestamp that datagrams carry. */
static inline u32 clock_stamp(u64 now_us)
{
	return (u32)((now_us * 1000) >> VINE_STAMP_SHIFT);
}

/*
 * The timestamp by the coarse clock, which the BPF programs read too. That clock is much cheaper to
 * read, and up to a tick behind.
 */
static inline u32 clock_stamp_now(void)
{
	return clock_stamp(clock_read_us(CLOCK_MONOTONIC_COARSE));
}

#endif
