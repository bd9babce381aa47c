/* SPDX-License-Identifier: BSD-2-Clause */
/* A subscriber's end of a stream: finds where to begin, notices what is missing and pulls it. */
#ifndef DELIVERY_READER_H
#define DELIVERY_READER_H

#include "delivery/cursor.h"
#include "delivery/fetch.h"

struct reader {
	struct cursor cursor;
	bool described;		     /* whether the stream's origin and age are known */
	bool started;		     /* and whether the cursor has a place */
	bool superseded;	     /* by a later stream of the same daemon */
	struct stream_position head; /* past the newest chunk heard of; the event may be short */
	u64 end;		     /* the same, or what a poll has said if that is further */
	u64 promised;		     /* the same with what the publisher had yet to send */
	u64 survey;		     /* in which it was last polled */
	u64 last_stamp;
	u64 progress_us; /* when it last moved, or fell behind */

	u64 counted; /* the losses below this */
	u64 lost_below;
	u64 heavy_below;
	struct loss_meter losses;
	u32 jumbo_chunks; /* that the latest trial had room for, or 0 since heavy loss */

	/* What is missing below ripe has had time to arrive out of order. */
	u64 overdue;
	u64 reorder_end;
	u64 reorder_due_us;

	struct fetch fetch;
	u64 scanned; /* chunks below this are held or under way */
};

/* The stream's topic is subscribed to. */
void reader_open(struct delivery *d, struct stream *s, struct topic *topic);
void reader_free(struct delivery *d, struct stream *s);

/*
 * Prepares for forgetting a stream that may yet go on: tells of what is known to be missing, and
 * leaves a mark on the topic so that nothing is delivered twice.
 */
void reader_abandon(struct delivery *d, struct stream *s);

/* Whether the publisher has forgotten the stream, and all of it has been accounted for. */
bool reader_is_over(const struct stream *s);

/* The stream's origin and age have just been heard. That comes before its first chunk. */
void reader_on_origin(struct delivery *d, struct stream *s, const struct origin *origin, u64 age);

void reader_on_chunk(struct delivery *d, struct stream *s, const struct chunk *chunk);

/* A trial with that much plaintext has come: see jumbo.h. */
void reader_on_probe(struct delivery *d, struct stream *s, size_t len);

void reader_on_poll(struct delivery *d, struct stream *s);
void reader_on_answer(struct delivery *d, struct stream *s, const struct answer *answer);

u64 reader_run(struct delivery *d, struct stream *s);

/* Brings *due_us forward if the answer may change by itself before then. */
struct stream_ack reader_ack(struct delivery *d, const struct stream *s, u64 *due_us);

#endif
