// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/xdp_budget.h"

/* A virtual NIC states no speed, so at first its whole ring is assumed to drain in this time. */
#define UNKNOWN_DRAIN_NS (20 * MSEC * 1000)

#define FASTEST_COPY_NS 20
#define SLOWEST_COPY_NS 1000000

/* Raising the budget risks losing copies, so it waits until this many have been left to TC. */
#define DEFERRED_BEFORE_GROWTH 100000

#define FIRST_REST_US (5 * SEC)
#define LONGEST_REST_US (600 * SEC)

void xdp_budget_refresh(struct datapath *dp, struct xdp_hook *hook)
{
	struct driver *driver = &hook->driver;
	u32 speed_was = driver->speed_mbit;

	*driver = driver_of(dp->udp.fd, &hook->port->dev);
	hook->settings->cpus = driver->xdp_cpus;

	/* Leave half of the ring for the previous poll's copies, and for the network stack. */
	hook->settings->burst = driver->tx_ring / 2;
	hook->settings->byte_ps = driver->speed_mbit ? 8000000 / driver->speed_mbit : 0;
	if (driver->speed_mbit && !speed_was)
		hook->settings->copy_ns = FASTEST_COPY_NS;
}

void xdp_budget_begin(struct datapath *dp, struct xdp_hook *hook)
{
	*hook->settings = (struct vine_port){ 0 };
	hook->driver.speed_mbit = 0;
	xdp_budget_refresh(dp, hook);
	if (!hook->settings->copy_ns)
		hook->settings->copy_ns = UNKNOWN_DRAIN_NS / MAX(hook->driver.tx_ring, 1);
	hook->losses = driver_losses(dp->udp.fd, &hook->port->dev, &hook->driver);
	hook->rest_end_us = 0;
	hook->rest_us = FIRST_REST_US;
}

/*
 * Cuts the budget, and turns XDP off for a while: if other traffic is filling the ring, no budget
 * is small enough.
 */
static void back_off(struct xdp_hook *hook, u64 now_us)
{
	hook->settings->copy_ns = MIN(4 * hook->settings->copy_ns, SLOWEST_COPY_NS);
	hook->settings->deferred = 0;
	hook->rest_end_us = now_us + hook->rest_us;
	hook->rest_us = MIN(2 * hook->rest_us, LONGEST_REST_US);
}

void xdp_budget_review(struct datapath *dp, struct xdp_hook *hook, u64 now_us)
{
	u64 losses = driver_losses(dp->udp.fd, &hook->port->dev, &hook->driver);
	u64 lost = losses - MIN(losses, hook->losses); /* a reset may clear the driver's count */

	hook->losses = losses;
	dp->counters.dropped_interface_full += lost;
	/* A veth reports no transmit ring, so it has no budget. TC would lose as many copies. */
	if (!hook->settings->burst)
		return;
	if (lost && now_us >= hook->rest_end_us) {
		back_off(hook, now_us);
	} else if (hook->settings->deferred >= DEFERRED_BEFORE_GROWTH) {
		hook->settings->copy_ns = MAX(hook->settings->copy_ns / 5 * 4, FASTEST_COPY_NS);
		hook->settings->deferred = 0;
	}
}
