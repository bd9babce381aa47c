/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The frames that wait to be written to one client. Queues share their chunks, and events that a
 * queue cannot keep are replaced by gap reports.
 */
#ifndef SERVER_NATIVE_QUEUE_H
#define SERVER_NATIVE_QUEUE_H

#include <sys/queue.h>
#include <sys/uio.h>

#include "client/frame.h"

/* Two of the largest events fit. */
#define QUEUE_MAX_BYTES (33 * MIB)

/* What all queues add up to, with a shared frame counted once. */
struct queue_totals {
	size_t bytes;
	u64 overflowed;
	u64 gaps;
};

/* One encoded frame, or several with events. */
struct client_chunk {
	struct source source; /* of events or a gap; first, as it is the key of open_gaps */
	struct queue_totals *totals;
	u64 made_us;
	u64 lost;    /* not 0 for a gap report */
	size_t cost; /* in memory */
	size_t size; /* with the payload */

	/* A large payload stays in its blob, and is written before the last byte of `bytes`. */
	struct blob *blob;
	struct iovec payload;

	u32 events;
	u32 refs;
	u8 bytes[];
};

struct client_queue {
	TAILQ_HEAD(queue_entries, client_queue_entry) entries;
	struct queue_totals *totals;
	struct client_chunk *ack; /* if one is queued */
	void *open_gaps;	  /* a tsearch() tree of the gaps that can still grow */
	size_t bytes;
	size_t written; /* of the first entry */
	size_t padding; /* zeroes that must still be written to void a half-sent frame */
	u64 read_us;	/* when the client last read, or its queue was last empty */
};

/* The caller fills in the bytes, and holds one reference. The source may be NULL. */
struct client_chunk *chunk_new(struct queue_totals *totals, const struct source *source,
			       size_t size);
void chunk_share_payload(struct client_chunk *chunk, struct blob *blob,
			 const struct record *record);
void chunk_put(struct client_chunk *chunk);

void queue_init(struct client_queue *queue, struct queue_totals *totals);
void queue_clear(struct client_queue *queue);

void queue_events(struct client_queue *queue, struct client_chunk *chunk);
void queue_gap(struct client_queue *queue, const struct source *source, u64 lost);
void queue_frame(struct client_queue *queue, const struct frame *frame);
void queue_record(struct client_queue *queue, const struct frame *frame,
		  const struct record *record);

/* Queues an ack ahead of every chunk not yet begun. Returns false if one is already queued. */
bool queue_ack(struct client_queue *queue, u64 held, u64 confirmed);

/* Turns the queued events into gaps. Returns false if there were none. */
bool queue_shed(struct client_queue *queue);

/* How long the oldest frame has waited. */
u64 queue_age_us(const struct client_queue *queue, u64 now_us);

bool queue_is_backlog(const struct client_queue *queue, int fd, u64 now_us);

/* Returns 0 once the queue is empty, -EAGAIN if some is left for later, or the socket's error. */
int queue_write(struct client_queue *queue, int fd);

#endif
