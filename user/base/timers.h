/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A binary heap of deadlines, which live inside their owners. Those with one time come in the order
 * in which they were set. All zeroes is an empty heap, and a timer that is not set.
 */
#ifndef BASE_TIMERS_H
#define BASE_TIMERS_H

#include "base/base.h"

struct timer {
	u64 due_us;
	u32 place; /* in the heap, from 1 */
	u32 order; /* the heap's `n_set` when it was set */
};

struct timers {
	struct timer **heap;
	u32 count;
	u32 size;
	u32 n_set; /* ever; it may wrap */
};

static inline u64 earlier(u64 a_us, u64 b_us)
{
	return MIN(a_us, b_us);
}

/* NEVER unsets it. */
void timer_set(struct timers *timers, struct timer *timer, u64 due_us);

/* Like timer_set(), but never postpones. */
void timer_advance(struct timers *timers, struct timer *timer, u64 due_us);

/* The earliest deadline, or NEVER. */
u64 timers_next_us(const struct timers *timers);

/* Unsets and returns the earliest timer that is due, or NULL. */
struct timer *timers_pop(struct timers *timers, u64 now_us);

void timers_clear(struct timers *timers);

#endif
