// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/netdev.h"

#include <arpa/inet.h>
#include <linux/if_arp.h>
#include <linux/if_bonding.h>
#include <stdio.h>

static bool is_named(const struct nlattr *attr, const char *name)
{
	return attr && !strcmp(mnl_attr_get_str(attr), name);
}

static enum netdev_kind kind_of(u16 type, const struct nlattr *name)
{
	static const struct {
		const char *name;
		enum netdev_kind kind;
	} kinds[] = {
		{ "dummy", NETDEV_LOCAL }, { "veth", NETDEV_VETH }, { "tun", NETDEV_TAP },
		{ "vlan", NETDEV_VLAN },   { "bond", NETDEV_BOND }, { "bridge", NETDEV_BRIDGE },
	};

	switch (type) {
	case ARPHRD_ETHER:
		for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
			if (is_named(name, kinds[i].name))
				return kinds[i].kind;
		}
		return NETDEV_PLAIN;
	case ARPHRD_LOOPBACK:
		return NETDEV_LOCAL;
	/* As in the kernel's dev_is_mac_header_xmit(). */
	case ARPHRD_NONE:
	case ARPHRD_VOID:
	case ARPHRD_RAWIP:
	case ARPHRD_PPP:
	case ARPHRD_TUNNEL:
	case ARPHRD_TUNNEL6:
	case ARPHRD_SIT:
	case ARPHRD_IPGRE:
	case ARPHRD_IP6GRE:
		return NETDEV_IP;
	default:
		return NETDEV_UNKNOWN;
	}
}

static u32 number_in(const struct nlattr *nest, u16 type)
{
	return netlink_number(netlink_nested(nest, type), 0);
}

/* In the other modes a bond sends everything twice, or gives each port a MAC of its own. */
static bool any_active_port_will_do(u32 mode)
{
	return mode == BOND_MODE_ROUNDROBIN || mode == BOND_MODE_ACTIVEBACKUP ||
	       mode == BOND_MODE_XOR || mode == BOND_MODE_8023AD;
}

static void read_stacking(struct netdev *dev, const struct nlattr *info)
{
	const struct nlattr *own = netlink_nested(info, IFLA_INFO_DATA);
	const struct nlattr *as_port = netlink_nested(info, IFLA_INFO_SLAVE_DATA);
	const struct nlattr *master_kind = netlink_nested(info, IFLA_INFO_SLAVE_KIND);

	if (dev->kind == NETDEV_VLAN) {
		dev->vlan = (u16)number_in(own, IFLA_VLAN_ID);
		if (number_in(own, IFLA_VLAN_PROTOCOL) != htons(ETH_P_8021Q))
			dev->opaque = "XDP adds no 802.1ad tag";
		if (dev->other_namespace != OWN_NAMESPACE)
			dev->opaque = "the VLAN's parent is in another namespace";
	}
	if (dev->kind == NETDEV_BOND && !any_active_port_will_do(number_in(own, IFLA_BOND_MODE)))
		dev->opaque = "XDP cannot follow the bond's mode";
	if (dev->kind == NETDEV_BRIDGE && number_in(own, IFLA_BR_VLAN_FILTERING))
		dev->opaque = "XDP cannot follow a bridge that filters VLANs";

	dev->bonded = is_named(master_kind, "bond");
	if (!dev->bonded && !is_named(master_kind, "bridge"))
		dev->master = 0;
	dev->standby =
		dev->bonded && (number_in(as_port, IFLA_BOND_SLAVE_STATE) != BOND_STATE_ACTIVE ||
				number_in(as_port, IFLA_BOND_SLAVE_MII_STATUS) != BOND_LINK_UP);
}

static void read_netdev(void *ctx, const struct nlmsghdr *msg)
{
	const struct ifinfomsg *ifi = mnl_nlmsg_get_payload(msg);
	const struct nlattr *name = netlink_attr(msg, sizeof(*ifi), IFLA_IFNAME);
	const struct nlattr *info = netlink_attr(msg, sizeof(*ifi), IFLA_LINKINFO);
	const struct nlattr *stats = netlink_attr(msg, sizeof(*ifi), IFLA_STATS64);
	const struct nlattr *xdp = netlink_attr(msg, sizeof(*ifi), IFLA_XDP);
	struct netdev *dev = ctx;

	*dev = (struct netdev){
		.ifindex = ifi->ifi_index,
		.kind = kind_of(ifi->ifi_type, netlink_nested(info, IFLA_INFO_KIND)),
		.mtu = netlink_number(netlink_attr(msg, sizeof(*ifi), IFLA_MTU), 0),
		.other_end = netlink_number(netlink_attr(msg, sizeof(*ifi), IFLA_LINK), 0),
		.other_namespace = (int)netlink_number(
			netlink_attr(msg, sizeof(*ifi), IFLA_LINK_NETNSID), OWN_NAMESPACE),
		.master = netlink_number(netlink_attr(msg, sizeof(*ifi), IFLA_MASTER), 0),
		.has_xdp = number_in(xdp, IFLA_XDP_ATTACHED) != XDP_ATTACHED_NONE,
		.native_xdp_id = number_in(xdp, IFLA_XDP_DRV_PROG_ID),
	};
	snprintf(dev->name, sizeof(dev->name), "%s", name ? mnl_attr_get_str(name) : "?");
	netlink_mac(netlink_attr(msg, sizeof(*ifi), IFLA_ADDRESS), dev->mac);
	read_stacking(dev, info);
	if (stats)
		memcpy(&dev->tx_dropped,
		       (const u8 *)mnl_attr_get_payload(stats) +
			       offsetof(struct rtnl_link_stats64, tx_dropped),
		       sizeof(dev->tx_dropped));
}

static int get(struct netlink *nl, u32 ifindex, int namespace_id, struct netdev *dev)
{
	struct ifinfomsg ifi = { .ifi_index = (int)ifindex };
	struct nlmsghdr *msg = netlink_begin(nl, RTM_GETLINK, 0, &ifi, sizeof(ifi));

	if (namespace_id != OWN_NAMESPACE)
		mnl_attr_put_u32(msg, IFLA_TARGET_NETNSID, namespace_id);
	*dev = (struct netdev){ 0 };
	return netlink_finish(nl, read_netdev, dev);
}

int netdev_get(struct netlink *nl, u32 ifindex, struct netdev *dev)
{
	return get(nl, ifindex, OWN_NAMESPACE, dev);
}

int netdev_get_other_end(struct netlink *nl, const struct netdev *dev, struct netdev *other)
{
	return get(nl, dev->other_end, dev->other_namespace, other);
}

struct netdev_list {
	struct netdev *devs;
	size_t n;
};

static void list_netdev(void *ctx, const struct nlmsghdr *msg)
{
	struct netdev_list *list = ctx;

	list->devs = xreallocarray(list->devs, list->n + 1, sizeof(*list->devs));
	read_netdev(&list->devs[list->n++], msg);
}

struct netdev *netdev_list_ports(struct netlink *nl, u32 master, size_t *n)
{
	struct netdev_list list = { 0 };
	struct ifinfomsg ifi = { 0 };

	mnl_attr_put_u32(netlink_begin(nl, RTM_GETLINK, NLM_F_DUMP, &ifi, sizeof(ifi)), IFLA_MASTER,
			 master);
	netlink_finish(nl, list_netdev, &list);
	*n = list.n;
	return list.devs;
}

struct address_walk {
	netdev_address_fn *fn;
	void *ctx;
};

static void read_address(void *ctx, const struct nlmsghdr *msg)
{
	const struct ifaddrmsg *ifa = mnl_nlmsg_get_payload(msg);
	const struct address_walk *walk = ctx;
	struct addr addr;

	/* On a point-to-point link, IFA_ADDRESS is the other end's. */
	if (netlink_ip(netlink_attr(msg, sizeof(*ifa), IFA_LOCAL), &addr) ||
	    netlink_ip(netlink_attr(msg, sizeof(*ifa), IFA_ADDRESS), &addr))
		walk->fn(walk->ctx, ifa->ifa_index, &addr, ifa->ifa_scope < RT_SCOPE_LINK);
}

int netdev_addresses(struct netlink *nl, netdev_address_fn *fn, void *ctx)
{
	struct address_walk walk = { fn, ctx };
	struct ifaddrmsg ifa = { 0 };

	netlink_begin(nl, RTM_GETADDR, NLM_F_DUMP, &ifa, sizeof(ifa));
	return netlink_finish(nl, read_address, &walk);
}
