/* SPDX-License-Identifier: BSD-2-Clause */
/* Measures the cluster at rest: lone events, control traffic, and a few steady streams. */
#ifndef SIM_STEADY_H
#define SIM_STEADY_H

#include "sim/lone_cost.h"
#include "sim/tally.h"

struct steady {
	double control_bytes_per_node_s;
	struct lone_cost lone; /* all 0 if it was not measured */

	/* Of the streams, once they are under way. */
	u64 first_copies;
	u64 all_copies;
	double mean_hops;
	double flood_hops; /* for the same publishers and subscribers */
	u64 crossings;
	u64 other_sites; /* that want them, summed over the datagrams */
};

void steady_measure(struct steady *steady, struct tally *tally, struct cluster *cluster,
		    const struct options *options);

#endif
