/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends a few lone events through the daemon's delivery code, to count all that they cost. */
#ifndef SIM_LONE_COST_H
#define SIM_LONE_COST_H

#include "sim/cluster.h"

struct lone_cost {
	double datagrams_per_copy; /* all datagrams over the copies of the events themselves */
	size_t n_events;
};

/* Counts for a minute. What rides on a message that the overlay sends anyway is no datagram. */
struct lone_cost lone_cost_measure(struct cluster *cluster);

#endif
