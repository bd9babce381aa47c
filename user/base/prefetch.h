/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Prefetch hints, which change no result. They let the processor load several cache lines at once,
 * where it would otherwise wait for each in turn.
 */
#ifndef BASE_PREFETCH_H
#define BASE_PREFETCH_H

#include "base/map.h"

#define CACHE_LINE_BYTES 64

static inline void prefetch_line(const void *address)
{
	__builtin_prefetch(address);

	/* Without this, GCC finds that the function has no effect, and drops calls to it. */
	__asm__ volatile("");
}

static inline void prefetch(const void *start, size_t len)
{
	uintptr_t end = start ? (uintptr_t)start + len : 0;

	for (const u8 *at = start; (uintptr_t)at < end;
	     at += CACHE_LINE_BYTES - (uintptr_t)at % CACHE_LINE_BYTES)
		prefetch_line(at);
}

/* Fetches the slot at which map_get() starts. */
static inline void prefetch_key(const struct map *map, u64 key)
{
	prefetch_line(map_first_slot(map, key));
}

#endif
