/* SPDX-License-Identifier: BSD-2-Clause */
/* Timers for events that have none of their own. The heap holds no timers but these. */
#ifndef SIM_QUEUE_H
#define SIM_QUEUE_H

#include <stdlib.h>

#include "base/timers.h"

struct queue_entry {
	struct timer timer;
	void *event;
};

static inline void queue_push(struct timers *queue, u64 at_us, void *event)
{
	struct queue_entry *entry = xmalloc(sizeof(*entry));

	*entry = (struct queue_entry){ .event = event };
	timer_set(queue, &entry->timer, MIN(at_us, NEVER - 1));
}

/* The first event and its time, or NULL if there is none up to until_us. */
static inline void *queue_pop(struct timers *queue, u64 until_us, u64 *at_us)
{
	struct queue_entry *entry = (struct queue_entry *)timers_pop(queue, until_us);
	void *event = entry ? entry->event : NULL;

	if (entry)
		*at_us = entry->timer.due_us;
	free(entry);
	return event;
}

/* The events that are left must be from malloc(). */
static inline void queue_free(struct timers *queue)
{
	u64 at_us;

	while (queue->count)
		free(queue_pop(queue, NEVER, &at_us));
	timers_clear(queue);
}

#endif
