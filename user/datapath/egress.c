// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/egress.h"

#include <errno.h>
#include <netinet/in.h>

/* A stale entry is still right as far as anyone knows, and the next heartbeat has it checked. */
#define NEIGHBOUR_USABLE \
	(NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

/* XDP copies a whole run in one poll, and a veth's ring has room for only 256 frames. */
#define XDP_VETH_RUN 16

/* TC copies a run into one block of memory, and a busy host may have none over 32 KiB at hand. */
#define WHOLE_RUN_BYTES (31 * KIB)

struct route_reply {
	struct egress *egress;
	bool local, encapsulates;
	u32 mtu;
};

static u8 family_of(const struct addr *addr)
{
	return addr_is_v4(addr) ? AF_INET : AF_INET6;
}

static void read_route(void *ctx, const struct nlmsghdr *msg)
{
	const struct rtmsg *rtm = mnl_nlmsg_get_payload(msg);
	const struct nlattr *metrics = netlink_attr(msg, sizeof(*rtm), RTA_METRICS);
	const struct nlattr *via = netlink_attr(msg, sizeof(*rtm), RTA_VIA);
	struct route_reply *route = ctx;
	struct egress *egress = route->egress;

	route->local = rtm->rtm_type != RTN_UNICAST;
	route->encapsulates = netlink_attr(msg, sizeof(*rtm), RTA_ENCAP);
	route->mtu = netlink_number(netlink_nested(metrics, RTAX_MTU), UINT32_MAX);
	egress->interface = netlink_number(netlink_attr(msg, sizeof(*rtm), RTA_OIF), 0);
	if (addr_is_unspecified(&egress->source))
		netlink_ip(netlink_attr(msg, sizeof(*rtm), RTA_PREFSRC), &egress->source);
	netlink_ip(netlink_attr(msg, sizeof(*rtm), RTA_GATEWAY), &egress->neighbour);
	if (via)
		netlink_read_ip(&egress->neighbour,
				((const struct rtvia *)mnl_attr_get_payload(via))->rtvia_addr,
				mnl_attr_get_payload_len(via) - sizeof(struct rtvia));
}

/* Gives protocol and ports, so that policy rules and multipath choose as for the socket. */
static int find_route(struct netlink *nl, const struct path *path, struct route_reply *route)
{
	u8 bits = addr_is_v4(&path->remote) ? 32 : 128;
	bool bound = !addr_is_unspecified(&path->local);
	struct rtmsg rtm = {
		.rtm_family = family_of(&path->remote),
		.rtm_dst_len = bits,
		.rtm_src_len = bound ? bits : 0,
	};
	struct nlmsghdr *msg = netlink_begin(nl, RTM_GETROUTE, 0, &rtm, sizeof(rtm));

	if (bound && family_of(&path->local) != rtm.rtm_family)
		return -EAFNOSUPPORT;
	netlink_put_ip(msg, RTA_DST, &path->remote);
	if (bound)
		netlink_put_ip(msg, RTA_SRC, &path->local);
	mnl_attr_put_u8(msg, RTA_IP_PROTO, IPPROTO_UDP);
	mnl_attr_put_u16(msg, RTA_SPORT, htons(path->local.port));
	mnl_attr_put_u16(msg, RTA_DPORT, htons(path->remote.port));
	return netlink_finish(nl, read_route, route);
}

struct neighbour_reply {
	u32 ifindex; /* 0 unless the entry is usable */
	u8 mac[6];
};

static void read_neighbour(void *ctx, const struct nlmsghdr *msg)
{
	const struct ndmsg *ndm = mnl_nlmsg_get_payload(msg);
	struct neighbour_reply *reply = ctx;

	if (ndm->ndm_state & NEIGHBOUR_USABLE &&
	    netlink_mac(netlink_attr(msg, sizeof(*ndm), NDA_LLADDR), reply->mac))
		reply->ifindex = ndm->ndm_ifindex;
}

static bool find_neighbour(struct netlink *nl, struct egress *egress)
{
	struct ndmsg ndm = {
		.ndm_family = family_of(&egress->neighbour),
		.ndm_ifindex = (int)egress->interface,
	};
	struct neighbour_reply reply = { 0 };

	netlink_put_ip(netlink_begin(nl, RTM_GETNEIGH, 0, &ndm, sizeof(ndm)), NDA_DST,
		       &egress->neighbour);
	netlink_finish(nl, read_neighbour, &reply);
	memcpy(egress->frame.next_mac, reply.mac, sizeof(reply.mac));
	return reply.ifindex;
}

/* The port on which the bridge has last seen that MAC, or 0. */
static u32 find_bridge_port(struct netlink *nl, u32 bridge, const u8 *mac)
{
	struct ndmsg ndm = { .ndm_family = AF_BRIDGE };
	struct nlmsghdr *msg = netlink_begin(nl, RTM_GETNEIGH, 0, &ndm, sizeof(ndm));
	struct neighbour_reply reply = { 0 };

	mnl_attr_put(msg, NDA_LLADDR, sizeof(reply.mac), mac);
	mnl_attr_put_u32(msg, NDA_MASTER, bridge);
	netlink_finish(nl, read_neighbour, &reply);
	return reply.ifindex == bridge ? 0 : reply.ifindex;
}

/*
 * A NIC cuts a GSO packet up, and so does a veth whose peer runs XDP. Any other veth passes the
 * packet on whole, and a relay's TC program takes it only if it holds a single stream.
 */
struct udp_run_limit egress_run_limit(struct netlink *nl, const struct netdev *port)
{
	struct netdev peer;

	if (port->kind != NETDEV_VETH)
		return UDP_RUNS_UNLIMITED;
	if (!netdev_get_other_end(nl, port, &peer) && peer.native_xdp_id)
		return (struct udp_run_limit){ XDP_VETH_RUN, UDP_MAX_RUN_BYTES,
					       .one_stream = false };
	return (struct udp_run_limit){ UDP_MAX_RUN, WHOLE_RUN_BYTES, .one_stream = true };
}

/* Descends through VLANs and bridges to the port. The kernel allows no loop among them. */
static void find_port(struct netlink *nl, struct netdev dev, struct egress *egress)
{
	while (!dev.opaque && (dev.kind == NETDEV_VLAN || dev.kind == NETDEV_BRIDGE)) {
		u32 below = dev.other_end;

		if (dev.kind == NETDEV_BRIDGE)
			below = find_bridge_port(nl, dev.ifindex, egress->frame.next_mac);
		else if (egress->frame.vlan)
			return;
		else
			egress->frame.vlan = dev.vlan;
		if (!below || netdev_get(nl, below, &dev))
			return;
	}
	egress->port = dev.opaque ? 0 : dev.ifindex;
	egress->runs = egress_run_limit(nl, &dev);
}

static u16 largest_datagram(const struct route_reply *route, const struct netdev *dev)
{
	u32 headers = 8 + (addr_is_v4(&route->egress->source) ? 20 : 40);

	return (u16)(CLAMP(MIN(dev->mtu, route->mtu), headers, headers + VINE_MAX_JUMBO) - headers);
}

static const char *obstacle_on(const struct route_reply *route, const struct netdev *dev)
{
	if (route->encapsulates)
		return "the route encapsulates";
	if (dev->kind == NETDEV_UNKNOWN)
		return "the interface has a link header other than Ethernet's";
	if (largest_datagram(route, dev) < VINE_MAX_DATAGRAM)
		return "the path's MTU is too small for a full datagram";
	return NULL;
}

struct egress egress_find(struct netlink *nl, const struct path *path)
{
	struct egress egress = { .source = path->local,
				 .neighbour = path->remote,
				 .runs = UDP_RUNS_UNLIMITED };
	struct route_reply route = { .egress = &egress };
	struct netdev dev;

	egress.neighbour.port = 0;
	if (find_route(nl, path, &route) || route.local || addr_is_unspecified(&egress.source) ||
	    netdev_get(nl, egress.interface, &dev) || dev.kind == NETDEV_LOCAL) {
		egress.interface = 0;
		return egress;
	}
	egress.source.port = path->local.port;
	egress.obstacle = obstacle_on(&route, &dev);
	if (egress.obstacle || (netdev_is_ethernet(&dev) && !find_neighbour(nl, &egress)))
		return egress;
	egress.frame.ifindex = dev.ifindex;
	egress.frame.largest = largest_datagram(&route, &dev);
	memcpy(egress.frame.own_mac, dev.mac, sizeof(dev.mac));
	memcpy(egress.frame.source.bytes, egress.source.ip, sizeof(egress.frame.source));
	if (netdev_is_ethernet(&dev))
		find_port(nl, dev, &egress);
	return egress;
}
