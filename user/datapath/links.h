/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks the kernel about network interfaces and their addresses. It logs nothing. */
#ifndef DATAPATH_LINKS_H
#define DATAPATH_LINKS_H

#include <net/if.h>

#include "datapath/netlink.h"

#define OWN_NAMESPACE (-1)
#define LOOPBACK_IFINDEX 1 /* in every namespace */

enum link_kind {
	LINK_UNKNOWN, /* with a link header that we cannot write */
	LINK_LOCAL,   /* holds addresses and carries nothing: loopback and dummy */
	LINK_IP,      /* has no link header, as WireGuard */

	/* These are Ethernet. */
	LINK_PLAIN,
	LINK_VETH,
	LINK_TAP,
	LINK_VLAN,
	LINK_BOND,
	LINK_BRIDGE,
};

struct link_info {
	u32 ifindex;
	char name[IF_NAMESIZE];
	enum link_kind kind;
	u32 mtu;
	u8 mac[6];
	u32 other_end; /* a veth's peer, or a VLAN's parent */
	int other_namespace;
	u16 vlan;
	const char *opaque; /* why frames cannot be sent straight by the ports below, or NULL */
	u32 master;	    /* the bond or bridge that it is a port of */
	bool bonded;
	bool standby; /* its bond does not send by it */
	bool has_xdp;
	u32 native_xdp_id; /* 0 for none */
	u64 tx_dropped;
};

static inline bool link_is_ethernet(const struct link_info *link)
{
	return link->kind >= LINK_PLAIN;
}

int link_get(struct netlink *nl, u32 ifindex, struct link_info *link);
int link_get_other_end(struct netlink *nl, const struct link_info *link, struct link_info *other);

/* Returns a bond's or bridge's ports, which the caller frees. */
struct link_info *link_list_ports(struct netlink *nl, u32 master, size_t *n);

typedef void link_address_fn(void *ctx, u32 ifindex, const struct addr *addr, bool global);

/* Shows the addresses of all interfaces to fn, which must not make requests. */
int link_addresses(struct netlink *nl, link_address_fn *fn, void *ctx);

#endif
