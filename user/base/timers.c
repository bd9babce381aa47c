// SPDX-License-Identifier: BSD-2-Clause
#include "base/timers.h"

#include <stdlib.h>

static void put(struct timers *timers, struct timer *timer, u32 place)
{
	timers->heap[place] = timer;
	timer->place = place;
}

static bool is_before(const struct timer *a, const struct timer *b)
{
	return a->due_us != b->due_us ? a->due_us < b->due_us : (int32_t)(a->order - b->order) < 0;
}

/* Moves the timer up or down from a free place to where it belongs. */
static void sift(struct timers *timers, struct timer *timer, u32 place)
{
	struct timer **heap = timers->heap;

	for (; place > 1 && is_before(timer, heap[place / 2]); place /= 2)
		put(timers, heap[place / 2], place);
	for (u32 child; (child = 2 * place) <= timers->count; place = child) {
		if (child < timers->count && is_before(heap[child + 1], heap[child]))
			child++;
		if (!is_before(heap[child], timer))
			break;
		put(timers, heap[child], place);
	}
	put(timers, timer, place);
}

static void unset(struct timers *timers, struct timer *timer)
{
	struct timer *last = timers->heap[timers->count--];

	if (last != timer)
		sift(timers, last, timer->place);
	timer->place = 0;
}

void timer_set(struct timers *timers, struct timer *timer, u64 due_us)
{
	timer->due_us = due_us;
	timer->order = timers->n_set++;
	if (due_us == NEVER) {
		if (timer->place)
			unset(timers, timer);
		return;
	}
	if (!timer->place) {
		timer->place = ++timers->count;
		if (timers->count >= timers->size) {
			timers->size = 4 * timers->count;
			timers->heap =
				xreallocarray(timers->heap, timers->size, sizeof(struct timer *));
		}
	}
	sift(timers, timer, timer->place);
}

void timer_advance(struct timers *timers, struct timer *timer, u64 due_us)
{
	if (!timer->place || due_us < timer->due_us)
		timer_set(timers, timer, due_us);
}

u64 timers_next_us(const struct timers *timers)
{
	return timers->count ? timers->heap[1]->due_us : NEVER;
}

struct timer *timers_pop(struct timers *timers, u64 now_us)
{
	struct timer *first;

	if (!timers->count || timers->heap[1]->due_us > now_us)
		return NULL;
	first = timers->heap[1];
	unset(timers, first);
	return first;
}

void timers_clear(struct timers *timers)
{
	free(timers->heap);
	*timers = (struct timers){ 0 };
}
