// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/interfaces.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "datapath/state.h"

/*
 * Holding an address earns an interface a slot only up to this many. On a host with many
 * containers, that leaves room for the interfaces that peers turn out to use.
 */
#define MAX_SERVED_BY_ADDRESS (MAX_SERVED * 3 / 4)

struct address_holders {
	const struct addr *bound;
	bool global; /* the scope of the last address that matched */
	size_t count;
	u32 ifindexes[VINE_MAX_ADDRESSES];
};

u32 datapath_speed_mbit(const struct datapath *dp)
{
	u32 fastest = 0;

	for_each_interface(dp, interface) {
		u32 speed = driver_of(dp->udp.fd, &interface->dev).speed_mbit;

		fastest = MAX(fastest, speed);
	}
	return fastest;
}

struct interface *interfaces_find(struct datapath *dp, u32 ifindex)
{
	for_each_interface(dp, interface) {
		if (interface->dev.ifindex == ifindex)
			return interface;
	}
	return NULL;
}

/* Adds the device to the table, or updates its entry. Returns NULL if the table is full. */
static struct interface *enter(struct datapath *dp, const struct netdev *dev)
{
	struct interface *interface = interfaces_find(dp, dev->ifindex);

	for (size_t i = 0; i < MAX_SERVED && !interface; i++) {
		if (!dp->interfaces[i].dev.ifindex) {
			interface = &dp->interfaces[i];
			*interface = (struct interface){ .tcx_fd = -1 };
		}
	}
	if (interface)
		interface->dev = *dev;
	else if (!dp->interfaces_overflowed++)
		log_warn("serving only %d interfaces, and not %s; choose some with --interface",
			 MAX_SERVED, dev->name);
	return interface;
}

/* Serves the interface, or the bond or bridge above it, since IP traffic arrives there. */
static struct interface *serve(struct datapath *dp, u32 ifindex)
{
	struct interface *interface;
	struct netdev dev;

	do {
		if (netdev_get(&dp->netlink, ifindex, &dev))
			return NULL;
		ifindex = dev.master;
	} while (ifindex);
	interface = dev.kind == NETDEV_LOCAL || dev.kind == NETDEV_UNKNOWN ? NULL : enter(dp, &dev);
	if (interface)
		interface->carries_ip = true;
	return interface;
}

static size_t count_served(const struct datapath *dp)
{
	size_t n = 0;

	for_each_interface(dp, interface)
		n++;
	return n;
}

const char *veth_obstacle(struct netlink *nl, const struct netdev *dev)
{
	struct netdev peer;

	if (dev->kind != NETDEV_VETH)
		return NULL;
	if (netdev_get_other_end(nl, dev, &peer))
		return "its veth peer cannot be inspected";
	if (!peer.native_xdp_id)
		return "its veth peer has no native XDP program, and would lose what XDP sends";
	return NULL;
}

/* Leaves out a bridge's ports to guests and containers, of which there may be thousands. */
static bool is_uplink(struct datapath *dp, const struct netdev *dev)
{
	return dev->kind != NETDEV_TAP && !veth_obstacle(&dp->netlink, dev);
}

/* NOLINTNEXTLINE(misc-no-recursion): the kernel stacks devices at most 8 deep */
static void find_ports(struct datapath *dp, struct interface *top, const struct netdev *dev)
{
	struct netdev parent, *ports;
	struct interface *port;
	size_t n;

	if (dev->opaque) {
		top->no_ports = dev->opaque;
	} else if (dev->kind == NETDEV_IP) {
		top->no_ports = "XDP does not run on a layer-3 device";
	} else if (dev->kind == NETDEV_VLAN) {
		if (!netdev_get(&dp->netlink, dev->other_end, &parent))
			find_ports(dp, top, &parent);
	} else if (dev->kind == NETDEV_BOND || dev->kind == NETDEV_BRIDGE) {
		ports = netdev_list_ports(&dp->netlink, dev->ifindex, &n);
		for (size_t i = 0; i < n; i++) {
			if (dev->kind == NETDEV_BOND || is_uplink(dp, &ports[i]))
				find_ports(dp, top, &ports[i]);
		}
		free(ports);
	} else if ((port = enter(dp, dev))) {
		port->is_port = true;
		top->ports |= 1ULL << (port - dp->interfaces);
	}
}

static void find_all_ports(struct datapath *dp)
{
	for_each_interface(dp, interface) {
		struct netdev dev;

		if (!interface->carries_ip || interface->left_out ||
		    netdev_get(&dp->netlink, interface->dev.ifindex, &dev))
			continue;
		interface->dev = dev;
		interface->ports = 0;
		interface->no_ports = "it has no port that could run XDP";
		find_ports(dp, interface, &dev);
	}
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
	struct address_holders *holders = ctx;

	if (!address_is_served(holders->bound, addr, global) ||
	    holders->count == ARRAY_SIZE(holders->ifindexes))
		return;
	holders->ifindexes[holders->count++] = ifindex;
	holders->global = global;
}

/*
 * Serves the interfaces that hold our address. A global address on a dummy or on loopback may be
 * reached by any interface, so then all those with a global address are served.
 */
static void serve_holders(struct datapath *dp)
{
	static const struct addr any;
	struct address_holders holders = { .bound = &dp->udp.address };
	struct netdev dev;

	netdev_addresses(&dp->netlink, note_holder, &holders);
	dp->host_only = !addr_is_unspecified(holders.bound) && holders.count &&
			!netdev_get(&dp->netlink, holders.ifindexes[0], &dev) &&
			dev.kind == NETDEV_LOCAL;
	if (dp->host_only && holders.global) {
		dp->host_only = false;
		holders = (struct address_holders){ .bound = &any };
		netdev_addresses(&dp->netlink, note_holder, &holders);
	}
	for (size_t i = 0; i < holders.count && count_served(dp) < MAX_SERVED_BY_ADDRESS; i++)
		serve(dp, holders.ifindexes[i]);
}

void interfaces_discover(struct datapath *dp)
{
	for (size_t i = 0; i < dp->n_named; i++) {
		struct interface *named = serve(dp, if_nametoindex(dp->named[i]));

		if (named)
			named->left_out = false;
	}
	if (!dp->n_named)
		serve_holders(dp);
	find_all_ports(dp);
}

void interfaces_learn(struct datapath *dp, u32 ifindex)
{
	struct interface *interface = interfaces_find(dp, ifindex);

	if (!ifindex || ifindex == LOOPBACK_IFINDEX || (interface && interface->carries_ip))
		return;
	interface = serve(dp, ifindex);
	if (interface)
		interface->left_out = dp->n_named;
	interfaces_discover(dp);
}

void interfaces_note_stray(struct datapath *dp)
{
	struct interface *interface = interfaces_find(dp, dp->udp.arrival);

	if (interface && interface->carries_ip)
		interface->strays++;
	else if (dp->udp.arrival != LOOPBACK_IFINDEX)
		dp->unserved_ifindex = dp->udp.arrival;
}

int interfaces_choose(struct datapath *dp, const struct datapath_config *config)
{
	for (size_t i = 0; i < config->n_interfaces; i++) {
		const char *name = config->interfaces[i];

		if (!if_nametoindex(name)) {
			log_error("there is no interface '%s'; "
				  "give --interface one that 'ip link' lists",
				  name);
			return -ENODEV;
		}
		snprintf(dp->named[dp->n_named++], sizeof(*dp->named), "%s", name);
	}
	interfaces_discover(dp);
	return 0;
}
