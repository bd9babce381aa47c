/* SPDX-License-Identifier: BSD-2-Clause */
/* A subscriber's end of a stream: finds where to begin, notices what is missing and pulls it. */
#ifndef DELIVERY_READER_H
#define DELIVERY_READER_H

#include "delivery/stream.h"

/* The stream's topic is subscribed to. */
struct reader *reader_new(struct delivery *d);
void reader_free(struct delivery *d, struct stream *s);

/*
 * Prepares for forgetting a stream that may yet go on: tells of what is known to be missing, and
 * leaves a mark on the topic so that nothing is delivered twice.
 */
void reader_abandon(struct delivery *d, struct stream *s);

/* Whether the publisher has forgotten the stream, and all of it has been accounted for. */
bool reader_is_over(const struct stream *s);

/* Whether it is past all chunks below the end. */
bool reader_has(const struct stream *s, u64 end);

/* The stream's origin and age have just been heard. That comes before its first chunk. */
void reader_on_origin(struct delivery *d, struct stream *s, const struct origin *origin, u64 age);

void reader_on_chunk(struct delivery *d, struct stream *s, const struct chunk *chunk);

/* A trial with that much plaintext has come: see jumbo.h. */
void reader_on_trial(struct delivery *d, struct stream *s, size_t len);

void reader_on_poll(struct delivery *d, struct stream *s);
void reader_on_answer(struct delivery *d, struct stream *s, const struct answer *answer);

u64 reader_run(struct delivery *d, struct stream *s);

/* Brings *due_us forward if the answer may change by itself before then. */
struct ack reader_ack(struct delivery *d, const struct stream *s, u64 *due_us);

#endif
