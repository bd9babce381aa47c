/* SPDX-License-Identifier: BSD-2-Clause */
/* Random draws for the experiments: the SELECT paper's distributions, and a shuffle. */
#ifndef SIM_SOCIAL_DRAWS_H
#define SIM_SOCIAL_DRAWS_H

#include <math.h>

#include "base/rng.h"

#define UNIFORM_MBIT 1000

static inline double draw_exponential(struct rng *rng, double mean)
{
	return -mean * log(1 - rng_unit(rng));
}

/* Its logarithm has a standard deviation of 1, by the method of Box and Muller. */
static inline double draw_log_normal(struct rng *rng, double median)
{
	double radius = sqrt(draw_exponential(rng, 2));

	return median * exp(radius * cos(2 * M_PI * rng_unit(rng)));
}

/* By the node's number, as its id depends on the overlay. With no median, all are alike. */
static inline u32 draw_bandwidth_mbit(u32 node, u64 median_mbit)
{
	double mbit = round(draw_log_normal(&(struct rng){ mix64(node) }, (double)median_mbit));

	return median_mbit ? (u32)CLAMP(mbit, 1, 1000000) : UNIFORM_MBIT;
}

/* Fills the items with the numbers below n, in a random order. */
static inline void draw_order(struct rng *rng, u32 *items, u32 n)
{
	for (u32 i = 0; i < n; i++) {
		u32 other = (u32)rng_below(rng, i + 1);

		items[i] = items[other];
		items[other] = i;
	}
}

#endif
