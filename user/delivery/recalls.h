/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A subscriber's end of a catalog. For each listed stream that it lacks, it pulls a recall, which
 * makes the publisher open that stream's route. The catalog is not acknowledged past an entry whose
 * recall is unanswered, so the publisher keeps the stream until then.
 */
#ifndef DELIVERY_RECALLS_H
#define DELIVERY_RECALLS_H

#include "delivery/fetch.h"

/* In all of these, `s` is a catalog's stream. `seq` is the chunk that holds the entries. */
void recalls_on_entries(struct delivery *d, struct stream *s, u64 seq,
			const struct events *entries);

/* Adds the recalls that are not under way yet to the fetch, as far as it has room. */
void recalls_plan(struct stream *s, struct fetch *fetch);
bool recalls_has(const struct stream *s, u64 item);

/* Returns false for a malformed answer. */
bool recalls_on_answer(struct delivery *d, struct stream *s, u64 item, struct decoder answer);

/* The first chunk that must not be acknowledged yet, or SEQ_LIMIT. */
u64 recalls_first_seq(const struct stream *s);

/* Both end all the stream's recalls. recalls_give_up() also reports their events as lost. */
void recalls_give_up(struct delivery *d, struct stream *s);
void recalls_clear(struct delivery *d, struct stream *s);

#endif
