/* SPDX-License-Identifier: BSD-2-Clause */
/* A publisher's end of a stream: decides when chunks leave, and when the tree is polled. */
#ifndef DELIVERY_WRITER_H
#define DELIVERY_WRITER_H

#include "delivery/stream.h"

/* Freed with free(). */
struct writer *writer_new(void);

/* The outbox has more. If unpaced, all that it holds leaves whatever the reports say. */
void writer_on_publish(struct delivery *d, struct stream *s, bool unpaced);

/* Whether every live subscriber has the chunks below the mark. */
bool writer_has_confirmed(const struct stream *s, u64 mark);

/* Runs the tree too. */
u64 writer_run(struct delivery *d, struct stream *s);

#endif
