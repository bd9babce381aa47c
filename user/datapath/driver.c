// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/driver.h"

#include <fnmatch.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

/* The kernel ignores the size of our buffer, and the driver may gain counters between two calls. */
#define STATS_ROOM(n) (2 * (size_t)(n) + 4096)

/* From the source of Linux 6.1 and 6.12. docs/operator/drivers.md has the rest. */
static const struct known_driver {
	const char *name;
	const char *loss_counters[5];
	const char *hint;
	bool queue_for_each_cpu; /* its ndo_xdp_xmit() fails on a CPU beyond its channels */
} known_drivers[] = {
	{ .name = "bnxt_en", .hint = "it wants combined channels, and rings to spare" },
	{ .name = "ena",
	  .loss_counters = { "queue_*_xdp_tx_prepare_ctx_er*", "queue_*_xdp_tx_dma_mapping_er*" } },
	{ .name = "gve",
	  .loss_counters = { "tx_xdp_xmit_errors*" },
	  .hint = "it wants the GQI-QPL format, half its queues, no LRO and an MTU up to 2032" },
	{ .name = "i40e", .loss_counters = { "tx_busy" }, .queue_for_each_cpu = true },
	{ .name = "ice", .loss_counters = { "tx_busy" } },
	{ .name = "ixgbe", .hint = "it wants no SR-IOV, DCB or LRO, and an MTU up to 3050" },
	{ .name = "mlx5_core",
	  .loss_counters = { "tx_xdp_full", "tx_xdp_err" },
	  .hint = "it wants lro and rx-gro-hw off, and an MTU up to 3498",
	  .queue_for_each_cpu = true },
	{ .name = "veth" },
	{ .name = "virtio_net",
	  .loss_counters = { "tx_queue_*_xdp_tx_drops", "tx[0-9]*_xdp_tx_drops" } },
};

static bool ask(int fd, const struct netdev *dev, void *command)
{
	struct ifreq request = { .ifr_data = command };

	memcpy(request.ifr_name, dev->name, sizeof(request.ifr_name));
	return !ioctl(fd, SIOCETHTOOL, &request);
}

static void add_knowledge(int fd, const struct netdev *dev, struct driver *driver)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };

	for (size_t i = 0; i < ARRAY_SIZE(known_drivers); i++) {
		const struct known_driver *known = &known_drivers[i];

		if (strcmp(known->name, driver->name) != 0)
			continue;
		driver->known = true;
		driver->hint = known->hint;
		driver->loss_counters = known->loss_counters[0] ? known->loss_counters : NULL;
		if (known->queue_for_each_cpu)
			driver->xdp_cpus = ask(fd, dev, &channels) ? channels.combined_count : 1;
	}
}

struct driver driver_of(int fd, const struct netdev *dev)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_ringparam rings = { .cmd = ETHTOOL_GRINGPARAM };
	struct ethtool_cmd settings = { .cmd = ETHTOOL_GSET };
	struct driver driver = { .xdp_cpus = UINT32_MAX };

	snprintf(driver.name, sizeof(driver.name), "%s",
		 ask(fd, dev, &info) ? info.driver : "unknown");
	if (ask(fd, dev, &settings) && ethtool_cmd_speed(&settings) != (u32)SPEED_UNKNOWN)
		driver.speed_mbit = ethtool_cmd_speed(&settings);
	if (ask(fd, dev, &rings))
		driver.tx_ring = rings.tx_pending;
	add_knowledge(fd, dev, &driver);
	return driver;
}

static bool matches_any(const char *const *patterns, const u8 *counter)
{
	char name[ETH_GSTRING_LEN + 1] = "";

	memcpy(name, counter, ETH_GSTRING_LEN);
	while (*patterns && fnmatch(*patterns, name, 0))
		patterns++;
	return *patterns;
}

static u64 sum_counters(int fd, const struct netdev *dev, const char *const *patterns)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };
	u32 n = ask(fd, dev, &info) ? info.n_stats : 0;
	struct ethtool_gstrings *names =
		xcalloc(1, sizeof(*names) + STATS_ROOM(n) * ETH_GSTRING_LEN);
	struct ethtool_stats *values = xcalloc(1, sizeof(*values) + STATS_ROOM(n) * sizeof(u64));
	u64 sum = 0;

	*names = (struct ethtool_gstrings){ ETHTOOL_GSTRINGS, ETH_SS_STATS, n };
	*values = (struct ethtool_stats){ ETHTOOL_GSTATS, n };
	if (ask(fd, dev, names) && ask(fd, dev, values) && names->len == values->n_stats) {
		for (size_t i = 0; i < names->len; i++) {
			if (matches_any(patterns, &names->data[i * ETH_GSTRING_LEN]))
				sum += values->data[i];
		}
	}
	free(names);
	free(values);
	return sum;
}

u64 driver_losses(int fd, const struct netdev *dev, const struct driver *driver)
{
	return driver->loss_counters ? sum_counters(fd, dev, driver->loss_counters)
				     : dev->tx_dropped;
}
