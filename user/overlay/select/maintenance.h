/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Maintains a node's part of one feed's tree: its parents, its answers to children, and the route.
 * The next hop is only a guess, so a node trusts a new parent once that has reported a cost, and
 * keeps the old parent until then. If guesses lead nowhere, no cost is reported, and if they form a
 * loop, the cost grows past its bound. The node then falls back on the ring of ids.
 */
#ifndef OVERLAY_SELECT_MAINTENANCE_H
#define OVERLAY_SELECT_MAINTENANCE_H

#include "overlay/select/feed.h"

/* Updates the feed's tree edges and route. Returns whether to call again in the next round. */
bool maintenance_update(struct select *s, struct feed *feed);

#endif
