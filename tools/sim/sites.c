// SPDX-License-Identifier: BSD-2-Clause
#include "sim/sites.h"

#include <math.h>
#include <stdlib.h>

#define LAN_LATENCY_US 100

/* The overlay measures round trips, and one on the LAN must not seem much longer than 2 ms. */
#define TICK_US MSEC

/* Of the mean delay. */
#define NEAREST 0.2

#define SCALING_STEPS 32

struct point {
	double x, y;
};

/* Streams of their own, so that the geography is independent of all else that is drawn. */
static struct rng rng_for(const struct options *options, u64 purpose)
{
	return (struct rng){ mix64(mix64(options->seed) + purpose) };
}

static double distance(struct point a, struct point b, double scale)
{
	return MAX(scale * hypot(a.x - b.x, a.y - b.y), NEAREST);
}

/* The scale at which the mean distance is 1. Pairs that are held at NEAREST do not follow it. */
static double find_scale(const struct point *points, u32 n)
{
	double scale = 1, pairs = n * (n - 1.0) / 2;

	for (int step = 0; n > 1 && step < SCALING_STEPS; step++) {
		double sum = 0;

		for (u32 a = 0; a < n; a++) {
			for (u32 b = 0; b < a; b++)
				sum += distance(points[a], points[b], scale);
		}
		scale *= pairs / sum;
	}
	return scale;
}

void sites_connect(struct network *network, const struct options *options)
{
	struct wan_link link = { .loss = options->site_loss_percent / 100,
				 .rate_mbit = options->site_rate_mbit };
	struct point points[SIM_MAX_SITES];
	struct rng rng = rng_for(options, 1);
	u32 n = (u32)options->sites;
	double scale;

	network->latency_us = LAN_LATENCY_US;
	network->tick_us = TICK_US;
	for (u32 i = 0; i < n; i++) {
		points[i].x = rng_unit(&rng);
		points[i].y = rng_unit(&rng);
	}
	scale = find_scale(points, n);

	/* A site is paired with itself too, so that a single one is a location as well. */
	for (u32 a = n; a--;) {
		for (u32 b = 0; b <= a; b++) {
			link.delay_us = (u64)llround(distance(points[a], points[b], scale) *
						     (double)options->site_delay_us);
			wan_set(&network->wan, a, b, link);
		}
	}
}

u32 *sites_place(u32 n_nodes, const struct options *options)
{
	u32 *locations = xcalloc(n_nodes, sizeof(*locations));
	struct rng rng = rng_for(options, 2);

	for (u32 i = 0; options->sites && i < n_nodes; i++) {
		u32 other = (u32)rng_below(&rng, i + 1);

		locations[i] = locations[other];
		locations[other] = (u32)(i % options->sites);
	}
	return locations;
}
