/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Turns a topic's edges into its route. The paper floods each cluster (section III-C). Here an
 * event follows the tree of parents, and the other links to members are spares. A few spares are
 * used after all, as bridges or shortcuts, where they save many hops. Each costs about two more
 * copies.
 */
#ifndef OVERLAY_VITIS_ROUTE_H
#define OVERLAY_VITIS_ROUTE_H

#include "overlay/vitis/topics.h"

/* Writes to the route table only if the route has changed. */
void route_write(struct vitis *vitis, struct vitis_topic *topic);

#endif
