/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Social strength, the number of friends that two nodes share (equation 2, Algorithms 3 and 4).
 * Only positions depend on it. A set of friends may not fit a datagram, so nodes exchange a sketch:
 * the lowest short ids of the set. Ids are hashes, so both sketches are fair samples of the same
 * range of ids.
 */
#ifndef SIM_SELECT_PAPER_STRENGTH_H
#define SIM_SELECT_PAPER_STRENGTH_H

#include "overlay/select/friend.h"

/* Makes the sketch again if the set of friends has changed. */
void strength_update_sketch(struct friend_table *friends);

/* Estimates how many friends this node shares with the node that sent the sketch. */
u16 strength_mutual(const struct friend_table *friends, const u32 *sketch, unsigned int n);

/* Finds the two present friends that share most friends with this node. Either may be NULL. */
void strength_best(const struct friend_table *friends, const struct friend *best[2]);

#endif
