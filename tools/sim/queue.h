/* SPDX-License-Identifier: BSD-2-Clause */
/* Events in the order of their times, and of their making within one time. All zeroes is empty. */
#ifndef SIM_QUEUE_H
#define SIM_QUEUE_H

#include "base/base.h"

struct queue {
	struct queue_entry *heap;
	size_t count;
	size_t size;
	u64 pushed;
};

/* The queue owns the event, which is from malloc(), until it is popped. */
void queue_push(struct queue *queue, u64 at_us, void *event);

/* The first event and its time, or NULL if there is none up to until_us. */
void *queue_pop(struct queue *queue, u64 until_us, u64 *at_us);

/* When the first event is due, or NEVER. */
u64 queue_next_us(const struct queue *queue);

void queue_free(struct queue *queue);

#endif
