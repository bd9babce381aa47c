// SPDX-License-Identifier: BSD-2-Clause
#include "sim/queue.h"

#include <stdlib.h>

struct queue_entry {
	u64 at_us;
	u64 order;
	void *event;
};

static bool is_before(const struct queue_entry *a, const struct queue_entry *b)
{
	return a->at_us != b->at_us ? a->at_us < b->at_us : a->order < b->order;
}

static void sift_up(struct queue *queue, size_t at, struct queue_entry entry)
{
	for (; at && is_before(&entry, &queue->heap[(at - 1) / 2]); at = (at - 1) / 2)
		queue->heap[at] = queue->heap[(at - 1) / 2];
	queue->heap[at] = entry;
}

void queue_push(struct queue *queue, u64 at_us, void *event)
{
	if (queue->count == queue->size) {
		queue->size = MAX(2 * queue->size, 64);
		queue->heap = xreallocarray(queue->heap, queue->size, sizeof(*queue->heap));
	}
	sift_up(queue, queue->count++, (struct queue_entry){ at_us, queue->pushed++, event });
}

/* The last entry mostly belongs near the bottom, so the hole is moved all the way down first. */
void *queue_pop(struct queue *queue, u64 until_us, u64 *at_us)
{
	struct queue_entry *heap = queue->heap;
	size_t at = 0;
	void *event;

	if (!queue->count || heap[0].at_us > until_us)
		return NULL;
	*at_us = heap[0].at_us;
	event = heap[0].event;
	queue->count--;
	for (size_t child = 1; child < queue->count; child = 2 * at + 1) {
		child += child + 1 < queue->count && is_before(&heap[child + 1], &heap[child]);
		heap[at] = heap[child];
		at = child;
	}
	sift_up(queue, at, heap[queue->count]);
	return event;
}

u64 queue_next_us(const struct queue *queue)
{
	return queue->count ? queue->heap[0].at_us : NEVER;
}

void queue_free(struct queue *queue)
{
	for (size_t i = 0; i < queue->count; i++)
		free(queue->heap[i].event);
	free(queue->heap);
	*queue = (struct queue){ 0 };
}
