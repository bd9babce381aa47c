/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends a few lone events through the daemon's delivery code, to count all that they cost. */
#ifndef SIM_LONE_COST_H
#define SIM_LONE_COST_H

#include "sim/cluster.h"

/*
 * Returns all datagrams over the copies of the events themselves, or 1 if there is no event. What
 * rides on a message that the overlay sends anyway is no datagram.
 */
double lone_cost_measure(struct cluster *cluster);

#endif
