/* SPDX-License-Identifier: BSD-2-Clause */
/* A subscriber's end of a stream: finds where to begin, notices what is missing and pulls it. */
#ifndef DELIVERY_READER_H
#define DELIVERY_READER_H

#include "delivery/cursor.h"
#include "delivery/fetch.h"

struct reader {
	struct cursor cursor;
	bool described;	 /* the stream's origin and age are known */
	bool started;	 /* the cursor is at the chunk where the subscription begins, or later */
	bool superseded; /* by a later stream of the same daemon */
	struct stream_position head; /* past the newest chunk seen; its event is a lower bound */
	u64 end;      /* one past the newest chunk that was sent, by chunks and polls */
	u64 promised; /* one past the newest chunk that was published, sent or not */
	u64 survey;   /* the number of the survey of the last poll */
	u64 last_stamp;
	u64 progress_us; /* when the reader last made progress, or began to be behind */

	u64 counted;	/* the losses below this chunk have been counted */
	u64 lost_below; /* this and the next are for struct stream_ack */
	u64 heavy_below;
	struct loss_meter losses;
	u32 jumbo_chunks; /* how many chunks the last MTU probe had room for; 0 after heavy loss */

	/*
	 * Missing chunks below `overdue` have had time to arrive out of order, and are pulled.
	 * Those below reorder_end become overdue at reorder_due_us.
	 */
	u64 overdue;
	u64 reorder_end;
	u64 reorder_due_us;

	struct fetch fetch;
	u64 scanned; /* the chunks below this are held or are being pulled */
};

/* Makes this node a reader of the stream, which is on a topic that it subscribes to. */
void reader_open(struct delivery *d, struct stream *s, struct topic *topic);
void reader_free(struct delivery *d, struct stream *s);

/*
 * Call before forgetting a stream that may yet go on. Reports a gap if something is missing, and
 * records on the topic how far the reader came, so that a later reader delivers nothing twice.
 */
void reader_abandon(struct delivery *d, struct stream *s);

/* Whether the publisher has forgotten the stream, and all of it has been accounted for. */
bool reader_is_over(const struct stream *s);

/* Takes the stream's origin and age. Must be called before the first reader_on_chunk(). */
void reader_on_origin(struct delivery *d, struct stream *s, const struct origin *origin, u64 age);

void reader_on_chunk(struct delivery *d, struct stream *s, const struct chunk *chunk);

/* An MTU probe with `len` bytes of plaintext has arrived: see jumbo.h. */
void reader_on_probe(struct delivery *d, struct stream *s, size_t len);

void reader_on_poll(struct delivery *d, struct stream *s);
void reader_on_answer(struct delivery *d, struct stream *s, const struct answer *answer);

u64 reader_run(struct delivery *d, struct stream *s);

/* This subscriber's own ack. Brings *due_us forward if the ack may change by itself before then. */
struct stream_ack reader_ack(struct delivery *d, const struct stream *s, u64 *due_us);

#endif
