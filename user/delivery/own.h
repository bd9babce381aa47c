/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Decides which of this node's own streams have a route, and which are forgotten. A stream gets a
 * route when it is first used, unless new streams come too fast for that. It gives the route up
 * when it is quiet and many others have one. A stream without a route is listed in a catalog, and
 * is then idle until it is used again or has to make room.
 */
#ifndef DELIVERY_OWN_H
#define DELIVERY_OWN_H

#include "delivery/stream.h"

/*
 * Forgets idle streams until there is room for another, and returns whether there is. Streams that
 * wait in a catalog are given up only for an unpaced publisher.
 */
bool own_make_room(struct delivery *d, bool unpaced);

/* Whether own_make_room() would have to forget a stream. */
bool own_is_full(const struct delivery *d);

/* Whether a paced publisher may add the record. */
bool own_has_room(const struct delivery *d, const struct stream *s, const struct record *record);

/* The stream's outbox has taken events. Sends them, or lists the stream if it gets no route. */
void own_on_publish(struct delivery *d, struct stream *s, bool unpaced);

/* Gives the stream a route, if need be that of the least recently used. False if it must wait. */
bool own_open(struct delivery *d, struct stream *s);

/* Gives up the route of a stream that has been quiet for long. Returns when to be called next. */
u64 own_close_if_idle(struct delivery *d, struct stream *s);

/* Whether every live subscriber has the chunks below the mark. If not, polls urgently. */
bool own_confirmed(struct delivery *d, struct stream *s, u64 mark);

/* Opens the route of a recalled stream, and writes the answer. Returns false if it must wait. */
bool own_answer_recall(struct encoder *e, struct delivery *d, const struct stream *own, u64 item);

#endif
