/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Joins the nodes' parents into one tree for each topic (sections III-B and III-C). Requests go
 * from child to parent, and answers come back down from the rendezvous node. A node writes its
 * route before it passes either on, so an answer proves that the whole path is in place.
 */
#ifndef OVERLAY_VITIS_PATHS_H
#define OVERLAY_VITIS_PATHS_H

#include "overlay/vitis/topics.h"

/* An old parent is dropped at the start of this round of overlap, so after two whole rounds. */
#define OVERLAP_ROUNDS 3

/* Brings the topic's edges, profile and route in line with what the neighbours have said. */
void paths_update(struct vitis *vitis, struct vitis_topic *topic);

#endif
