// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/rates.h"

#include <stdlib.h>

#include "datapath/datapath.h"
#include "overlay/overlay.h"

#define INTERVAL_US (5 * SEC)
#define INTERVAL_PER_ROUTE_US MSEC

/* The weight of the newest interval. It is low so that a burst does not change the links. */
#define SMOOTHING 0.25

/*
 * One route's counter as last read. The reading of a topic's own route also sums, in `fresh`, the
 * new datagrams on the routes of the topic's streams.
 */
struct rate_reading {
	struct route_key key;
	u64 received;
	u64 fresh;
	double rate;
	bool present;
};

struct rates {
	struct map readings;
	u64 read_us;
};

struct rates *rates_new(void)
{
	return xcalloc(1, sizeof(struct rates));
}

void rates_free(struct rates *rates)
{
	map_free_values(&rates->readings);
	free(rates);
}

static struct rate_reading *reading_of(struct rates *rates, struct route_key key)
{
	struct rate_reading *reading = map_get(&rates->readings, route_key_fold(key));

	if (!reading) {
		reading = xcalloc(1, sizeof(*reading));
		reading->key = key;
		map_put(&rates->readings, route_key_fold(key), reading);
	}
	reading->present = true;
	return reading;
}

static void read_route(void *ctx, const struct datapath_route *route,
		       const struct datapath_route_stats *stats)
{
	struct rate_reading *own = reading_of(ctx, route->key);
	struct rate_reading *topic = reading_of(ctx, (struct route_key){ route->key.id, 0 });

	/* A counter that has fallen belongs to a route that was removed and made again. */
	topic->fresh += stats->received - (stats->received >= own->received ? own->received : 0);
	own->received = stats->received;
}

void rates_update(struct rates *rates, struct datapath *dp, struct overlay *overlay, u64 now_us)
{
	u64 elapsed_us = now_us - rates->read_us;
	struct rate_reading *reading;

	if (elapsed_us < INTERVAL_US + rates->readings.count * INTERVAL_PER_ROUTE_US)
		return;
	rates->read_us = now_us;
	datapath_routes(dp, read_route, rates);
	map_for_each(&rates->readings, reading) {
		double rate = (double)reading->fresh * SEC / (double)elapsed_us;

		if (!reading->present) {
			free(map_del(&rates->readings, route_key_fold(reading->key)));
			continue;
		}
		reading->rate += SMOOTHING * (rate - reading->rate);
		if (reading->rate > 0)
			overlay_set_rate(overlay, reading->key.id, reading->rate);
		reading->fresh = 0;
		reading->present = false;
	}
}
