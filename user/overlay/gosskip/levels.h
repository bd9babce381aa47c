/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The long links, by the report's counter gossip (section 3.1). At each level a place tells one
 * neighbour of itself and of the k - 1 places behind it: rightward at even levels, leftward at odd
 * ones. The entry whose counter reaches k - 1 is the neighbour to tell at the next level.
 */
#ifndef OVERLAY_GOSSKIP_LEVELS_H
#define OVERLAY_GOSSKIP_LEVELS_H

#include "overlay/gosskip/routing.h"

#define SKIP_MAX_K 4

struct level {
	struct routing_entry *heard[SKIP_MAX_K]; /* by counter */
	struct lead *declined; /* the last entry, if p has it serve for gossip and not as a link */
	u32 told;	       /* a hash of what was last said, and to whom */
	u16 told_round;
	u8 repeats;
};

struct levels {
	struct level *all;
	struct lead *outermost; /* in place of a link from more than half way round */
	u8 count;
	bool capped; /* a further level would go round the ring */
};

bool levels_receive(struct gosskip *g, struct partner *from, struct decoder *d);
void levels_round(struct gosskip *g);

/* Drops links to places that are gone. */
void levels_sweep(struct gosskip *g, struct place *place);
void levels_free(struct gosskip *g, struct place *place);

#endif
