/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Level 0 of the skip list. One rule joins, repairs and merges: a place with none before it is
 * routed to the owner of its position, which takes it as its next and sends the old next after it.
 */
#ifndef OVERLAY_GOSSKIP_CHAIN_H
#define OVERLAY_GOSSKIP_CHAIN_H

#include "overlay/gosskip/places.h"

void chain_found(struct gosskip *g, struct place *place);

/* Takes the seeker, which lies in the place's gap or is its next already, as its next. */
void chain_adopt(struct gosskip *g, struct place *place, const struct lead *seeker);
void chain_leave(struct gosskip *g, struct place *place);

/* Whether both neighbours have the place as theirs. */
bool chain_holds(const struct place *place);

/* Takes note that publishers rely on the place's gap being empty. */
void chain_claim(struct place *place);

/* Drops neighbours that are gone. */
void chain_sweep(struct gosskip *g, struct place *place);

/* Does what is due for the place, and returns when to look again. */
u64 chain_tend(struct gosskip *g, struct place *place);

/* Takes a known place that lies in the gap as the next. It is of another ring, or was dropped. */
void chain_inspect(struct gosskip *g, struct place *place);

/* Tells the host that this node links to the place, so that it says if that is gone. */
void chain_verify(struct gosskip *g, const struct routing_entry *entry);

bool chain_receive_link(struct gosskip *g, struct partner *from, struct decoder *d);
bool chain_receive_linked(struct gosskip *g, struct partner *from, struct decoder *d);
bool chain_receive_nearer(struct gosskip *g, struct partner *from, struct decoder *d);
bool chain_receive_unlink(struct gosskip *g, struct partner *from, struct decoder *d);
bool chain_receive_verify(struct gosskip *g, struct partner *from, struct decoder *d);
bool chain_receive_gone(struct gosskip *g, struct partner *from, struct decoder *d);

#endif
