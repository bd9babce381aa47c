// SPDX-License-Identifier: BSD-2-Clause
/* The datapath's life: opening, polling, upkeep and closing. */
#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "datapath/internal.h"

#define SWEEP_INTERVAL_US (5 * SEC)

int datapath_open(struct datapath **out, const struct datapath_config *config,
		  const struct datapath_ops *ops, void *ctx)
{
	struct datapath *dp;
	int err;

	if (config->kind == DATAPATH_XDP || config->kind == DATAPATH_TC) {
		log_error("this build has no kernel datapath; use --datapath user");
		return -EOPNOTSUPP;
	}
	dp = xcalloc(1, sizeof(*dp));
	dp->ops = *ops;
	dp->ctx = ctx;
	err = udp_open(&dp->udp, &config->listen, &dp->counters);
	if (err) {
		free(dp);
		return err;
	}
	udp_aggregate(&dp->udp);
	dp->state = xcalloc(1, sizeof(*dp->state));
	dp->peers = xcalloc(VINE_MAX_PEERS, sizeof(*dp->peers));
	dp->links = xcalloc(VINE_MAX_LINKS, sizeof(*dp->links));
	*out = dp;
	return 0;
}

void datapath_close(struct datapath *dp, bool keep)
{
	(void)keep;
	udp_close(&dp->udp);
	route_entries_free(dp);
	streams_free(dp);
	free(dp->state);
	free(dp->peers);
	free(dp->links);
	free(dp);
}

int datapath_unload(const char *pin_dir)
{
	(void)pin_dir;
	return -ENOENT;
}

int datapath_fd(const struct datapath *dp)
{
	return dp->udp.fd;
}

void datapath_poll(struct datapath *dp)
{
	udp_receive(&dp->udp);
	udp_dispatch(&dp->udp, forward_input, dp);
	udp_flush(&dp->udp);
}

void datapath_tick_at(struct datapath *dp, u64 now_us)
{
	if (now_us >= dp->next_sweep_us) {
		dp->next_sweep_us = now_us + SWEEP_INTERVAL_US;
		streams_sweep(dp, clock_stamp(now_us));
	}
}

void datapath_tick(struct datapath *dp)
{
	datapath_tick_at(dp, clock_now_us());
}

void datapath_send(struct datapath *dp, const struct path *path, const u8 *buf, size_t len)
{
	if (len > UINT16_MAX)
		dp->counters.dropped_too_big++;
	else
		memcpy(udp_queue(&dp->udp, path, UDP_NO_PEER, len), buf, len);
}

void datapath_flush(struct datapath *dp)
{
	udp_flush(&dp->udp);
}

void datapath_counters(struct datapath *dp,
		       void (*fn)(void *ctx, const char *group, const char *name, u64 value),
		       void *ctx)
{
	struct vine_counters sum = dp->counters;

#define SHOW(group, name) fn(ctx, #group, #name, sum.group##_##name);
	VINE_COUNTERS(SHOW)
#undef SHOW
}

const char *datapath_name(const struct datapath *dp)
{
	(void)dp;
	return "user";
}

const struct addr *datapath_address(const struct datapath *dp)
{
	return &dp->udp.address;
}

u32 datapath_speed_mbit(const struct datapath *dp)
{
	(void)dp;
	return 0;
}

size_t datapath_capabilities(const struct datapath *dp, int *caps, size_t max)
{
	(void)dp, (void)caps, (void)max;
	return 0;
}
