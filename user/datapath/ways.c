// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/ways.h"

#include <errno.h>
#include <netinet/in.h>

/* A stale entry is still right as far as anyone knows, and the next heartbeat has it checked. */
#define NEIGHBOUR_USABLE \
	(NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

/* A relay copies a whole run in one poll, and a veth has room for 256 frames. */
#define XDP_VETH_RUN 16

/* TC copies a run into one block of memory, and a busy host may have none over 32 KiB at hand. */
#define WHOLE_RUN_BYTES (31 * KIB)

struct route_reply {
	struct datapath_way *way;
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
	struct datapath_way *way = route->way;

	route->local = rtm->rtm_type != RTN_UNICAST;
	route->encapsulates = netlink_attr(msg, sizeof(*rtm), RTA_ENCAP);
	route->mtu = netlink_number(netlink_nested(metrics, RTAX_MTU), UINT32_MAX);
	way->interface = netlink_number(netlink_attr(msg, sizeof(*rtm), RTA_OIF), 0);
	if (addr_is_unspecified(&way->source))
		netlink_ip(netlink_attr(msg, sizeof(*rtm), RTA_PREFSRC), &way->source);
	netlink_ip(netlink_attr(msg, sizeof(*rtm), RTA_GATEWAY), &way->neighbour);
	if (via)
		netlink_read_ip(&way->neighbour,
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

static bool find_neighbour(struct netlink *nl, struct datapath_way *way)
{
	struct ndmsg ndm = {
		.ndm_family = family_of(&way->neighbour),
		.ndm_ifindex = (int)way->interface,
	};
	struct neighbour_reply reply = { 0 };

	netlink_put_ip(netlink_begin(nl, RTM_GETNEIGH, 0, &ndm, sizeof(ndm)), NDA_DST,
		       &way->neighbour);
	netlink_finish(nl, read_neighbour, &reply);
	memcpy(way->frame.next_mac, reply.mac, sizeof(reply.mac));
	return reply.ifindex;
}

/* Where the bridge has last seen that MAC, or 0. */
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
 * A NIC cuts a GSO packet up, and so does a veth whose peer runs XDP. Any other veth passes it on
 * whole, and a relay's TC program takes it only if all of it goes the same way.
 */
struct run_limit way_run_limit(struct netlink *nl, const struct link_info *port)
{
	struct link_info peer;

	if (port->kind != LINK_VETH)
		return RUNS_UNLIMITED;
	if (!link_get_other_end(nl, port, &peer) && peer.native_xdp_id)
		return (struct run_limit){ XDP_VETH_RUN, UDP_MAX_RUN_BYTES, .one_stream = false };
	return (struct run_limit){ UDP_MAX_RUN, WHOLE_RUN_BYTES, .one_stream = true };
}

/* Goes down through VLANs and bridges, of which the kernel allows no circle. */
static void find_port(struct netlink *nl, struct link_info link, struct datapath_way *way)
{
	while (!link.opaque && (link.kind == LINK_VLAN || link.kind == LINK_BRIDGE)) {
		u32 below = link.other_end;

		if (link.kind == LINK_BRIDGE)
			below = find_bridge_port(nl, link.ifindex, way->frame.next_mac);
		else if (way->frame.vlan)
			return;
		else
			way->frame.vlan = link.vlan;
		if (!below || link_get(nl, below, &link))
			return;
	}
	way->port = link.opaque ? 0 : link.ifindex;
	way->runs = way_run_limit(nl, &link);
}

static u16 largest_datagram(const struct route_reply *route, const struct link_info *link)
{
	u32 headers = 8 + (addr_is_v4(&route->way->source) ? 20 : 40);

	return (u16)(CLAMP(MIN(link->mtu, route->mtu), headers, headers + VINE_MAX_JUMBO) -
		     headers);
}

static const char *obstacle_on(const struct route_reply *route, const struct link_info *link)
{
	if (route->encapsulates)
		return "the route encapsulates";
	if (link->kind == LINK_UNKNOWN)
		return "the interface has a link header other than Ethernet's";
	if (largest_datagram(route, link) < VINE_MAX_DATAGRAM)
		return "the path's MTU is too small for a full datagram";
	return NULL;
}

struct datapath_way way_find(struct netlink *nl, const struct path *path)
{
	struct datapath_way way = { .source = path->local,
				    .neighbour = path->remote,
				    .runs = RUNS_UNLIMITED };
	struct route_reply route = { .way = &way };
	struct link_info link;

	way.neighbour.port = 0;
	if (find_route(nl, path, &route) || route.local || addr_is_unspecified(&way.source) ||
	    link_get(nl, way.interface, &link) || link.kind == LINK_LOCAL) {
		way.interface = 0;
		return way;
	}
	way.source.port = path->local.port;
	way.obstacle = obstacle_on(&route, &link);
	if (way.obstacle || (link_is_ethernet(&link) && !find_neighbour(nl, &way)))
		return way;
	way.frame.ifindex = link.ifindex;
	way.frame.largest = largest_datagram(&route, &link);
	memcpy(way.frame.own_mac, link.mac, sizeof(link.mac));
	memcpy(way.frame.source.bytes, way.source.ip, sizeof(way.frame.source));
	if (link_is_ethernet(&link))
		find_port(nl, link, &way);
	return way;
}
