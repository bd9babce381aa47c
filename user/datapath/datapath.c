// SPDX-License-Identifier: BSD-2-Clause
/* The datapath's entry points: chooses a kind, polls, ticks, makes room in tables and closes. */
#include <errno.h>
#include <linux/capability.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "datapath/forward.h"
#include "datapath/inheritance.h"
#include "datapath/kernel.h"
#include "datapath/keyed.h"
#include "datapath/probes.h"
#include "datapath/route_entries.h"
#include "datapath/streams.h"
#include "datapath/unload.h"

#define SWEEP_INTERVAL_US (5 * SEC)

/* Done once at the start, because inspecting a veth's other end takes privileges that we drop. */
static void limit_runs_of_leaf(struct datapath *dp)
{
	for_each_interface(dp, interface) {
		if (interface->dev.kind == NETDEV_VETH)
			udp_limit_runs(&dp->udp, egress_run_limit(&dp->netlink, &interface->dev));
	}
}

static void start_user(struct datapath *dp, const struct datapath_config *config)
{
	unload_leftovers(dp, config->pin_dir);
	udp_aggregate(&dp->udp);
	udp_limit_runs(&dp->udp, UDP_RUNS_UNLIMITED);
	if (config->leaf)
		limit_runs_of_leaf(dp);
	dp->state = xcalloc(1, sizeof(*dp->state));
	dp->state->leaf = config->leaf;
	dp->peers = xcalloc(VINE_MAX_PEERS, sizeof(*dp->peers));
	dp->links = xcalloc(VINE_MAX_LINKS, sizeof(*dp->links));
}

const char *datapath_why_no_kernel(const struct datapath_config *config)
{
	if (config->kind == DATAPATH_AUTO && config->leaf)
		return "a leaf relays nothing, and receives fastest by its socket";
	return config->kind == DATAPATH_USER ? "--datapath user asks for it" : NULL;
}

static int start(struct datapath *dp, const struct datapath_config *config)
{
	const char *unwanted = datapath_why_no_kernel(config);
	int err;

	if (unwanted) {
		reason_set(&dp->no_kernel, 0, "%s", unwanted);
	} else {
		err = kernel_open(dp, config, &dp->no_kernel);
		if (!err)
			return 0;
		if (config->kind != DATAPATH_AUTO) {
			log_error("--datapath %s: %s; --datapath auto takes the fastest that works",
				  config->kind == DATAPATH_XDP ? "xdp" : "tc", dp->no_kernel.s);
			return err;
		}
		log_info("datapath: user, as %s", dp->no_kernel.s);
	}
	start_user(dp, config);
	return 0;
}

int datapath_open(struct datapath **dp, const struct datapath_config *config,
		  const struct datapath_ops *ops, void *ctx)
{
	struct datapath *opened = xcalloc(1, sizeof(*opened));
	int err = udp_open(&opened->udp, &config->listen, &opened->counters);

	if (err) {
		free(opened);
		return err;
	}
	opened->ops = *ops;
	opened->ctx = ctx;
	/* A sandbox may forbid netlink. Then no interface is found, and user space does without. */
	netlink_open(&opened->netlink, NETLINK_ROUTE, 0);
	err = interfaces_choose(opened, config) ?: start(opened, config);
	if (err) {
		datapath_close(opened, false);
		return err;
	}
	*dp = opened;
	return 0;
}

void datapath_close(struct datapath *dp, bool keep)
{
	udp_flush(&dp->udp);
	/* Close the socket last, or a new daemon could bind it and take our TC filter for stale. */
	if (dp->kernel)
		kernel_close(dp, keep);
	udp_close(&dp->udp);
	netlink_close(&dp->netlink);
	route_entries_free(dp);
	map_free_values(&dp->streams);
	keyed_free(dp);
	free(dp->state);
	free(dp->peers);
	free(dp->links);
	free(dp);
}

int datapath_fd(const struct datapath *dp)
{
	return dp->kernel ? dp->kernel->epoll_fd : dp->udp.fd;
}

void datapath_poll(struct datapath *dp)
{
	if (dp->kernel)
		kernel_poll(dp);
	else
		udp_receive(&dp->udp);
	udp_dispatch(&dp->udp, forward_input, dp);
	udp_flush(&dp->udp);
}

bool datapath_drain(struct datapath *dp)
{
	return dp->kernel && kernel_drain(dp);
}

void datapath_tick(struct datapath *dp, u64 now_us)
{
	if (dp->kernel)
		kernel_tick(dp, now_us);
	if (dp->inheritance_end_us && now_us >= dp->inheritance_end_us)
		inheritance_end(dp);
	if (now_us >= dp->next_sweep_us) {
		dp->next_sweep_us = now_us + SWEEP_INTERVAL_US;
		streams_sweep(dp, clock_stamp(now_us));
	}
}

void datapath_send(struct datapath *dp, const struct path *path, const u8 *buf, size_t len)
{
	if (len > UINT16_MAX)
		dp->counters.dropped_too_big++;
	else
		memcpy(udp_queue(&dp->udp, path, UDP_NO_PEER, 0, len), buf, len);
}

/* Probes go last, so that none overtakes the handshake message that gives its peer the key. */
void datapath_flush(struct datapath *dp)
{
	udp_flush(&dp->udp);
	probes_flush(dp);
}

/*
 * Takes slots in rotation, so that datagrams in flight rarely meet a number's next owner. If the
 * table is full, the inherited entries give way early.
 */
static int claim_slot(struct datapath *dp, u8 *use, size_t size, u16 *next)
{
	if (!memchr(use, SLOT_FREE, size))
		inheritance_end(dp);
	for (size_t i = 0; i < size; i++) {
		size_t slot = (*next + i) % size;

		if (use[slot] == SLOT_FREE) {
			use[slot] = SLOT_OWN;
			*next = (u16)(slot + 1);
			return (int)slot;
		}
	}
	return -ENOSPC;
}

int datapath_peer_add(struct datapath *dp, const struct datapath_peer *peer)
{
	int index = claim_slot(dp, dp->peer_use, VINE_MAX_PEERS, &dp->next_peer);

	if (index >= 0)
		datapath_peer_update(dp, (u16)index, peer);
	return index;
}

int datapath_link_reserve(struct datapath *dp)
{
	return claim_slot(dp, dp->link_use, VINE_MAX_LINKS, &dp->next_link);
}

void datapath_route_set(struct datapath *dp, const struct datapath_route *route)
{
	if (route_entries_lack_room(dp, route))
		inheritance_end(dp);
	route_entries_set(dp, route);
}

bool datapath_is_loaded(const struct datapath *dp)
{
	return dp->kernel;
}

bool datapath_is_pinned(const struct datapath *dp)
{
	return dp->kernel && dp->kernel->pins.lock_fd >= 0;
}

u64 datapath_traffic(const struct datapath *dp)
{
	return dp->traffic;
}

const struct addr *datapath_address(const struct datapath *dp)
{
	return &dp->udp.address;
}

/* Using open maps takes no capability. Attaching programs and reading IPsec policies take this. */
size_t datapath_capabilities(const struct datapath *dp, int *caps, size_t max)
{
	if (!dp->kernel || !max)
		return 0;
	caps[0] = CAP_NET_ADMIN;
	return 1;
}
