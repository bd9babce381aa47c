// SPDX-License-Identifier: BSD-2-Clause
/*
 * Tells a port's XDP program how many copies its transmit ring can take, as no program can see the
 * ring. The estimate starts from the ring's size and the link's speed, and follows the driver's
 * count of what it has lost.
 */
#include "datapath/kernel.h"

/* A virtual NIC's ring drains when its host gets round to it. At first we trust it this little. */
#define UNKNOWN_DRAIN_NS (20 * MSEC * 1000)

#define FASTEST_COPY_NS 20
#define SLOWEST_COPY_NS 1000000

/* Finding the limit loses copies, so it is tried only after so many have gone to TC. */
#define DEFERRED_BEFORE_GROWTH 100000

#define FIRST_REST_US (5 * SEC)
#define LONGEST_REST_US (600 * SEC)

void xdp_budget_refresh(struct datapath *dp, struct xdp_hook *hook)
{
	struct vine_port *settings = xdp_settings(hook);
	struct driver *driver = &hook->driver;
	u32 speed_was = driver->speed_mbit;

	*driver = driver_of(dp->udp.fd, &hook->port->dev);
	settings->cpus = driver->xdp_cpus;

	/* The other half is for the poll before, and for the stack where it shares the ring. */
	settings->burst = driver->tx_ring / 2;
	settings->byte_ps = driver->speed_mbit ? 8000000 / driver->speed_mbit : 0;
	if (driver->speed_mbit && !speed_was)
		settings->copy_ns = FASTEST_COPY_NS;
}

void xdp_budget_begin(struct datapath *dp, struct xdp_hook *hook)
{
	struct vine_port *settings = xdp_settings(hook);

	*settings = (struct vine_port){ 0 };
	hook->driver.speed_mbit = 0;
	xdp_budget_refresh(dp, hook);
	if (!settings->copy_ns)
		settings->copy_ns = UNKNOWN_DRAIN_NS / MAX(hook->driver.tx_ring, 1);
	hook->losses = driver_losses(dp->udp.fd, &hook->port->dev, &hook->driver);
	hook->rest_end_us = 0;
	hook->rest_us = FIRST_REST_US;
}

/* Other traffic may be filling the ring, and then no budget is small enough. So XDP also rests. */
static void back_off(struct xdp_hook *hook, u64 now_us)
{
	struct vine_port *settings = xdp_settings(hook);

	settings->copy_ns = MIN(4 * settings->copy_ns, SLOWEST_COPY_NS);
	settings->deferred = 0;
	hook->rest_end_us = now_us + hook->rest_us;
	hook->rest_us = MIN(2 * hook->rest_us, LONGEST_REST_US);
}

void xdp_budget_review(struct datapath *dp, struct xdp_hook *hook, u64 now_us)
{
	u64 losses = driver_losses(dp->udp.fd, &hook->port->dev, &hook->driver);
	u64 lost = losses - MIN(losses, hook->losses); /* a reset may clear the driver's count */
	struct vine_port *settings = xdp_settings(hook);

	hook->losses = losses;
	dp->counters.dropped_interface_full += lost;
	/* A veth has no ring of its own, and TC's copies would be lost there alike. */
	if (!settings->burst)
		return;
	if (lost && now_us >= hook->rest_end_us) {
		back_off(hook, now_us);
	} else if (settings->deferred >= DEFERRED_BEFORE_GROWTH) {
		settings->copy_ns = MAX(settings->copy_ns / 5 * 4, FASTEST_COPY_NS);
		settings->deferred = 0;
	}
}
