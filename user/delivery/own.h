/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The life of the streams that this node publishes. One gets a route when it is first used, unless
 * new streams come too fast for that, and gives it up when it is quiet and many others have one.
 * Without a route it is listed in a catalog, and then rests until it has to make room.
 */
#ifndef DELIVERY_OWN_H
#define DELIVERY_OWN_H

#include "delivery/stream.h"

/*
 * Forgets streams until there is room for another. Returns false if it cannot: those that wait in
 * a catalog go only for an unpaced publisher.
 */
bool own_make_room(struct delivery *d, bool unpaced);

/* Whether that would have to forget one. */
bool own_is_full(const struct delivery *d);

/* Whether a paced publisher may add the record. */
bool own_has_room(const struct delivery *d, const struct stream *s, const struct record *record);

/* The stream's outbox has taken events, which now leave or are listed. */
void own_on_publish(struct delivery *d, struct stream *s, bool unpaced);

/* Gets or keeps the route, for which the least recently used may have to give way. */
bool own_open(struct delivery *d, struct stream *s);

/* Returns when to be called next. */
u64 own_close_if_idle(struct delivery *d, struct stream *s);

/* Whether every live subscriber has the chunks below the mark. If not, it finds out without delay.
 */
bool own_confirmed(struct delivery *d, struct stream *s, u64 mark);

/* Acts on a recall. Returns false if there is no answer yet. */
bool own_answer_recall(struct encoder *e, struct delivery *d, const struct stream *own, u64 item);

#endif
