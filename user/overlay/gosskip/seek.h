/* SPDX-License-Identifier: BSD-2-Clause */
/* How a place finds the owner of its position, to join the ring or to get back into it. */
#ifndef OVERLAY_GOSSKIP_SEEK_H
#define OVERLAY_GOSSKIP_SEEK_H

#include "overlay/gosskip/places.h"

/* These set the time of the first try, for a new place and for one that has lost its prev. */
void seek_enter(struct gosskip *g, struct place *place);
void seek_soon(struct gosskip *g, struct place *place);

/* Founds the ring if there is none, and sets the time of the next try. */
void seek_try(struct gosskip *g, struct place *place);

void seek_send(struct gosskip *g, struct partner *to, struct lead seeker, u8 hops);
void seek_route(struct gosskip *g, const struct lead *seeker, u8 hops);

/* Has a place of this node look for itself from there, which merges two rings if there are. */
void seek_check(struct gosskip *g, const struct contact *via);
void seek_round(struct gosskip *g);

bool seek_receive(struct gosskip *g, struct partner *from, struct decoder *d);
bool seek_receive_meet(struct gosskip *g, struct partner *from, struct decoder *d);

#endif
