// SPDX-License-Identifier: BSD-2-Clause
/* Chooses the interfaces that the datapath serves, and asks their drivers about them. */
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath/internal.h"

struct holders {
	const struct addr *bound;
	size_t count;
	u32 ifindexes[VINE_MAX_ADDRESSES];
};

static bool ask_driver(const struct datapath *dp, const struct link_info *link, void *command)
{
	struct ifreq request = { .ifr_data = command };

	memcpy(request.ifr_name, link->name, sizeof(request.ifr_name));
	return !ioctl(dp->udp.fd, SIOCETHTOOL, &request);
}

struct driver_name interface_driver(const struct datapath *dp, const struct link_info *link)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };
	struct driver_name name;

	snprintf(name.s, sizeof(name.s), "%s",
		 ask_driver(dp, link, &info) ? info.driver : "unknown");
	return name;
}

u32 datapath_speed_mbit(const struct datapath *dp)
{
	u32 fastest = 0;

	for (size_t i = 0; i < dp->n_interfaces; i++) {
		struct ethtool_cmd settings = { .cmd = ETHTOOL_GSET };

		if (ask_driver(dp, &dp->interfaces[i], &settings) &&
		    ethtool_cmd_speed(&settings) != (u32)SPEED_UNKNOWN)
			fastest = MAX(fastest, ethtool_cmd_speed(&settings));
	}
	return fastest;
}

static void add_interface(struct datapath *dp, const struct link_info *link)
{
	for (size_t i = 0; i < dp->n_interfaces; i++) {
		if (dp->interfaces[i].ifindex == link->ifindex)
			return;
	}
	if (dp->n_interfaces < DATAPATH_MAX_INTERFACES)
		dp->interfaces[dp->n_interfaces++] = *link;
}

static int add_named(struct datapath *dp, const char *name)
{
	u32 ifindex = if_nametoindex(name);
	struct link_info link;

	if (!ifindex || netlink_link(&dp->netlink, ifindex, NETLINK_OWN_NAMESPACE, &link)) {
		log_error("there is no interface '%s'; give --interface one that 'ip link' lists",
			  name);
		return -ENODEV;
	}
	add_interface(dp, &link);
	return 0;
}

bool socket_receives(const struct addr *bound, const struct addr *addr)
{
	if (!addr_is_unspecified(bound))
		return !memcmp(bound->ip, addr->ip, sizeof(addr->ip));
	return !addr_is_v4(bound) || addr_is_v4(addr);
}

bool address_is_served(const struct addr *bound, const struct addr *addr, bool global)
{
	return socket_receives(bound, addr) && (global || !addr_is_unspecified(bound));
}

static void note_holder(void *ctx, u32 ifindex, const struct addr *addr, bool global)
{
	struct holders *holders = ctx;

	if (address_is_served(holders->bound, addr, global) &&
	    holders->count < ARRAY_SIZE(holders->ifindexes))
		holders->ifindexes[holders->count++] = ifindex;
}

static void add_holders(struct datapath *dp)
{
	struct holders holders = { .bound = &dp->udp.address };
	struct link_info link;

	netlink_addresses(&dp->netlink, note_holder, &holders);
	for (size_t i = 0; i < holders.count; i++) {
		if (netlink_link(&dp->netlink, holders.ifindexes[i], NETLINK_OWN_NAMESPACE, &link))
			continue;
		/* Of all addresses, those on tunnels and the like are left to the socket. */
		if (link.ethernet || !addr_is_unspecified(holders.bound))
			add_interface(dp, &link);
	}
}

int interfaces_choose(struct datapath *dp, const struct datapath_config *config)
{
	int err = 0;

	for (size_t i = 0; i < config->n_interfaces && !err; i++)
		err = add_named(dp, config->interfaces[i]);
	if (!config->n_interfaces)
		add_holders(dp);
	return err;
}

static void show(struct datapath *dp, const struct link_info *link,
		 void (*fn)(void *ctx, const struct datapath_interface *interface), void *ctx)
{
	struct driver_name driver = interface_driver(dp, link);
	struct reason why;
	int err = xdp_prove(dp, link, &why);

	if (link->has_xdp)
		err = reason_set(&why, -EBUSY, "%s already has an XDP program", link->name);
	fn(ctx, &(struct datapath_interface){ link->name, driver.s, link->mtu, link->ethernet,
					      link->has_xdp, err ? why.s : NULL });
}

int datapath_examine(const struct datapath_config *config,
		     void (*fn)(void *ctx, const struct datapath_interface *interface), void *ctx)
{
	struct datapath *dp = xcalloc(1, sizeof(*dp));
	int n;

	dp->udp.address = config->listen;
	dp->udp.fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	netlink_open(&dp->netlink, 0);
	n = interfaces_choose(dp, config) ?: (int)dp->n_interfaces;
	for (int i = 0; i < n; i++)
		show(dp, &dp->interfaces[i], fn, ctx);
	netlink_close(&dp->netlink);
	close(dp->udp.fd);
	free(dp);
	return n;
}
