/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Joining the ring (section 3.3 of the report). A skip node with no prev sends SEEK until the owner
 * of its position adopts it. That also repairs the ring after a crash, and merges two rings.
 */
#ifndef OVERLAY_GOSSKIP_JOIN_H
#define OVERLAY_GOSSKIP_JOIN_H

#include "overlay/gosskip/skip_node.h"

/* Schedules the first SEEK of a new skip node. */
void join_start(struct gosskip *g, struct skip_node *snode);

/* Seeks if that is due, or founds the ring if there is none. Returns when to be called next. */
u64 join_run(struct gosskip *g, struct skip_node *snode);

/*
 * Sends SEEK for a random skip node of this node's through another node, which may be NULL. If that
 * node is in a separate ring, the two rings merge.
 */
void join_check_ring(struct gosskip *g, const struct contact *via);

/* Checks the ring in each round after a loss, and otherwise now and then. */
void join_round(struct gosskip *g);

bool join_receive_seek(struct gosskip *g, struct neighbour *from, struct decoder *d);

/* MEET asks a skip node to seek through the sender, which has heard that it lies in its gap. */
bool join_receive_meet(struct gosskip *g, struct neighbour *from, struct decoder *d);

#endif
