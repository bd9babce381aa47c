/* SPDX-License-Identifier: BSD-2-Clause */
/* The types, units and small helpers that all user-space code shares. */
#ifndef BASE_BASE_H
#define BASE_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "vine_limits.h"

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t s64;

/* Times are microseconds on a clock that never steps back. */
#define MSEC ((u64)1000)
#define SEC (1000 * MSEC)
#define NEVER UINT64_MAX

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define container_of(ptr, type, member) ((type *)((char *)(ptr)-offsetof(type, member)))

/* These evaluate their arguments more than once. */
#undef MIN
#undef MAX
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(x, low, high) MIN(MAX(x, low), high)

#define PRINTF_LIKE(fmt, args) __attribute__((format(printf, fmt, args)))

/*
 * These abort if there is no memory. Every table is bounded, so the daemon does not try to recover
 * from that. libvine must not use them, as it runs in other people's processes.
 */
void *xmalloc(size_t size) __attribute__((malloc, returns_nonnull));
void *xcalloc(size_t n, size_t size) __attribute__((malloc, returns_nonnull));
void *xreallocarray(void *ptr, size_t n, size_t size) __attribute__((returns_nonnull));
void *xmemdup(const void *src, size_t size) __attribute__((malloc, returns_nonnull));
char *xstrdup(const char *s) __attribute__((malloc, returns_nonnull));

#endif
