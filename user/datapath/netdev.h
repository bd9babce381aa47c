/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks the kernel about network devices (netlink's "links") and their addresses. */
#ifndef DATAPATH_NETDEV_H
#define DATAPATH_NETDEV_H

#include <net/if.h>

#include "datapath/netlink.h"

#define OWN_NAMESPACE (-1)
#define LOOPBACK_IFINDEX 1 /* in every namespace */

enum netdev_kind {
	NETDEV_UNKNOWN, /* with a layer-2 header that we cannot write */
	NETDEV_LOCAL,	/* holds addresses and carries nothing: loopback and dummy */
	NETDEV_IP,	/* has no layer-2 header, as WireGuard */

	/* These are Ethernet. */
	NETDEV_PLAIN,
	NETDEV_VETH,
	NETDEV_TAP,
	NETDEV_VLAN,
	NETDEV_BOND,
	NETDEV_BRIDGE,
};

struct netdev {
	u32 ifindex;
	char name[IF_NAMESIZE];
	enum netdev_kind kind;
	u32 mtu;
	u8 mac[6];
	u32 other_end; /* a veth's peer, or a VLAN's parent */
	int other_namespace;
	u16 vlan;
	const char *opaque; /* why XDP cannot send by the ports below this device, or NULL */
	u32 master;	    /* the bond or bridge that it is a port of */
	bool bonded;
	bool standby; /* its bond does not send by it */
	bool has_xdp;
	u32 native_xdp_id; /* 0 for none */
	u64 tx_dropped;
};

static inline bool netdev_is_ethernet(const struct netdev *dev)
{
	return dev->kind >= NETDEV_PLAIN;
}

int netdev_get(struct netlink *nl, u32 ifindex, struct netdev *dev);
int netdev_get_other_end(struct netlink *nl, const struct netdev *dev, struct netdev *other);

/* Returns a bond's or bridge's ports, which the caller frees. */
struct netdev *netdev_list_ports(struct netlink *nl, u32 master, size_t *n);

typedef void netdev_address_fn(void *ctx, u32 ifindex, const struct addr *addr, bool global);

/* Calls fn for each address of each interface. fn must not make requests on nl. */
int netdev_addresses(struct netlink *nl, netdev_address_fn *fn, void *ctx);

#endif
