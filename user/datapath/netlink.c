// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/netlink.h"

#include <errno.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <stdio.h>

#define REPLY_BYTES 32768

/* A stale entry is still right as far as anyone knows, and the next heartbeat has it checked. */
#define NEIGHBOUR_USABLE \
	(NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

int netlink_open(struct netlink *nl, unsigned int groups)
{
	int err;

	nl->socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | (groups ? SOCK_NONBLOCK : 0));
	if (nl->socket && !mnl_socket_bind(nl->socket, groups, MNL_SOCKET_AUTOPID))
		return 0;
	err = -errno;
	netlink_close(nl);
	return err;
}

void netlink_close(struct netlink *nl)
{
	if (nl->socket)
		mnl_socket_close(nl->socket);
	nl->socket = NULL;
}

struct nlmsghdr *netlink_begin(struct netlink *nl, u16 type, u16 flags, const void *header,
			       size_t len)
{
	struct nlmsghdr *msg = mnl_nlmsg_put_header(memset(nl->request, 0, sizeof(nl->request)));

	msg->nlmsg_type = type;
	msg->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	msg->nlmsg_seq = ++nl->seq;
	memcpy(mnl_nlmsg_put_extra_header(msg, len), header, len);
	return msg;
}

/* Unlike mnl_cb_run(), this reads a dump to its end even if the table changed under it. */
int netlink_finish(struct netlink *nl, netlink_reply_fn *fn, void *ctx)
{
	const struct nlmsghdr *request = (const void *)nl->request;
	alignas(struct nlmsghdr) u8 buf[REPLY_BYTES];

	if (!nl->socket)
		return -ENOTCONN;
	if (mnl_socket_sendto(nl->socket, request, request->nlmsg_len) < 0)
		return -errno;
	for (;;) {
		int len = (int)mnl_socket_recvfrom(nl->socket, buf, sizeof(buf));
		const struct nlmsghdr *msg = (const void *)buf;

		if (len < 0 && errno != EINTR)
			return -errno;
		for (; mnl_nlmsg_ok(msg, len); msg = mnl_nlmsg_next(msg, &len)) {
			if (msg->nlmsg_seq != nl->seq)
				continue;
			if (msg->nlmsg_type == NLMSG_DONE || msg->nlmsg_type == NLMSG_ERROR)
				return *(const int *)mnl_nlmsg_get_payload(msg);
			if (fn)
				fn(ctx, msg);
		}
	}
}

const struct nlattr *netlink_attr(const struct nlmsghdr *msg, size_t header_len, u16 type)
{
	const struct nlattr *attr;

	mnl_attr_for_each(attr, msg, header_len) {
		if (mnl_attr_get_type(attr) == type)
			return attr;
	}
	return NULL;
}

const struct nlattr *netlink_nested(const struct nlattr *nest, u16 type)
{
	const struct nlattr *attr;

	if (!nest)
		return NULL;
	mnl_attr_for_each_nested(attr, nest) {
		if (mnl_attr_get_type(attr) == type)
			return attr;
	}
	return NULL;
}

u32 netlink_u32(const struct nlattr *attr, u32 if_absent)
{
	return attr ? mnl_attr_get_u32(attr) : if_absent;
}

static bool read_ip(struct addr *addr, const void *ip, size_t len)
{
	if (len != sizeof(struct in_addr) && len != sizeof(struct in6_addr))
		return false;
	*addr = (struct addr){ .ip = { [10] = 0xff, [11] = 0xff } };
	memcpy(addr->ip + sizeof(addr->ip) - len, ip, len);
	return true;
}

bool netlink_ip(const struct nlattr *attr, struct addr *addr)
{
	return attr && read_ip(addr, mnl_attr_get_payload(attr), mnl_attr_get_payload_len(attr));
}

static void put_ip(struct nlmsghdr *msg, u16 type, const struct addr *addr)
{
	size_t len = addr_is_v4(addr) ? sizeof(struct in_addr) : sizeof(struct in6_addr);

	mnl_attr_put(msg, type, len, addr->ip + sizeof(addr->ip) - len);
}

static u8 family_of(const struct addr *addr)
{
	return addr_is_v4(addr) ? AF_INET : AF_INET6;
}

static bool read_mac(const struct nlattr *attr, u8 *mac)
{
	if (!attr || mnl_attr_get_payload_len(attr) != 6)
		return false;
	memcpy(mac, mnl_attr_get_payload(attr), 6);
	return true;
}

static void read_link(void *ctx, const struct nlmsghdr *msg)
{
	const struct ifinfomsg *ifi = mnl_nlmsg_get_payload(msg);
	const struct nlattr *name = netlink_attr(msg, sizeof(*ifi), IFLA_IFNAME);
	const struct nlattr *stats = netlink_attr(msg, sizeof(*ifi), IFLA_STATS64);
	const struct nlattr *xdp = netlink_attr(msg, sizeof(*ifi), IFLA_XDP);
	const struct nlattr *attached = netlink_nested(xdp, IFLA_XDP_ATTACHED);
	struct link_info *link = ctx;

	link->ifindex = ifi->ifi_index;
	snprintf(link->name, sizeof(link->name), "%s", name ? mnl_attr_get_str(name) : "?");
	link->ethernet = ifi->ifi_type == ARPHRD_ETHER &&
			 read_mac(netlink_attr(msg, sizeof(*ifi), IFLA_ADDRESS), link->mac);
	link->up = ifi->ifi_flags & IFF_UP;
	link->mtu = netlink_u32(netlink_attr(msg, sizeof(*ifi), IFLA_MTU), 0);
	link->peer_ifindex = netlink_u32(netlink_attr(msg, sizeof(*ifi), IFLA_LINK), 0);
	link->peer_namespace = (int)netlink_u32(netlink_attr(msg, sizeof(*ifi), IFLA_LINK_NETNSID),
						NETLINK_OWN_NAMESPACE);
	link->has_xdp = attached && mnl_attr_get_u8(attached) != XDP_ATTACHED_NONE;
	link->native_xdp_id = netlink_u32(netlink_nested(xdp, IFLA_XDP_DRV_PROG_ID), 0);
	if (stats)
		memcpy(&link->tx_dropped,
		       (const u8 *)mnl_attr_get_payload(stats) +
			       offsetof(struct rtnl_link_stats64, tx_dropped),
		       sizeof(link->tx_dropped));
}

int netlink_link(struct netlink *nl, u32 ifindex, int namespace_id, struct link_info *link)
{
	struct ifinfomsg ifi = { .ifi_index = (int)ifindex };
	struct nlmsghdr *msg = netlink_begin(nl, RTM_GETLINK, 0, &ifi, sizeof(ifi));

	if (namespace_id != NETLINK_OWN_NAMESPACE)
		mnl_attr_put_u32(msg, IFLA_TARGET_NETNSID, namespace_id);
	*link = (struct link_info){ 0 };
	return netlink_finish(nl, read_link, link);
}

struct address_walk {
	netlink_address_fn *fn;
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

int netlink_addresses(struct netlink *nl, netlink_address_fn *fn, void *ctx)
{
	struct address_walk walk = { fn, ctx };
	struct ifaddrmsg ifa = { 0 };

	netlink_begin(nl, RTM_GETADDR, NLM_F_DUMP, &ifa, sizeof(ifa));
	return netlink_finish(nl, read_address, &walk);
}

struct route_info {
	bool plain; /* unicast, and not into a tunnel */
	u32 ifindex;
	u32 mtu;
	struct addr source;
	struct addr neighbour;
};

static void read_route(void *ctx, const struct nlmsghdr *msg)
{
	const struct rtmsg *rtm = mnl_nlmsg_get_payload(msg);
	const struct nlattr *metrics = netlink_attr(msg, sizeof(*rtm), RTA_METRICS);
	const struct nlattr *via = netlink_attr(msg, sizeof(*rtm), RTA_VIA);
	struct route_info *route = ctx;

	route->plain = rtm->rtm_type == RTN_UNICAST && !netlink_attr(msg, sizeof(*rtm), RTA_ENCAP);
	route->ifindex = netlink_u32(netlink_attr(msg, sizeof(*rtm), RTA_OIF), 0);
	route->mtu = netlink_u32(netlink_nested(metrics, RTAX_MTU), UINT32_MAX);
	if (addr_is_unspecified(&route->source))
		netlink_ip(netlink_attr(msg, sizeof(*rtm), RTA_PREFSRC), &route->source);
	netlink_ip(netlink_attr(msg, sizeof(*rtm), RTA_GATEWAY), &route->neighbour);
	if (via)
		read_ip(&route->neighbour,
			((const struct rtvia *)mnl_attr_get_payload(via))->rtvia_addr,
			mnl_attr_get_payload_len(via) - sizeof(struct rtvia));
}

/* Gives protocol and ports, so that policy rules and multipath choose as for the socket. */
static int find_route(struct netlink *nl, const struct path *path, struct route_info *route)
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
	put_ip(msg, RTA_DST, &path->remote);
	if (bound)
		put_ip(msg, RTA_SRC, &path->local);
	mnl_attr_put_u8(msg, RTA_IP_PROTO, IPPROTO_UDP);
	mnl_attr_put_u16(msg, RTA_SPORT, htons(path->local.port));
	mnl_attr_put_u16(msg, RTA_DPORT, htons(path->remote.port));
	*route = (struct route_info){ .source = path->local, .neighbour = path->remote };
	route->neighbour.port = 0;
	return netlink_finish(nl, read_route, route);
}

static void read_neighbour(void *ctx, const struct nlmsghdr *msg)
{
	const struct ndmsg *ndm = mnl_nlmsg_get_payload(msg);
	struct vine_way *way = ctx;

	if (ndm->ndm_state & NEIGHBOUR_USABLE &&
	    read_mac(netlink_attr(msg, sizeof(*ndm), NDA_LLADDR), way->next_mac))
		way->ifindex = ndm->ndm_ifindex;
}

static int find_neighbour(struct netlink *nl, const struct route_info *route, struct vine_way *way)
{
	struct ndmsg ndm = {
		.ndm_family = family_of(&route->neighbour),
		.ndm_ifindex = (int)route->ifindex,
	};

	put_ip(netlink_begin(nl, RTM_GETNEIGH, 0, &ndm, sizeof(ndm)), NDA_DST, &route->neighbour);
	return netlink_finish(nl, read_neighbour, way) ?: way->ifindex ? 0 : -EHOSTUNREACH;
}

int netlink_way(struct netlink *nl, const struct path *path, struct vine_way *way,
		struct addr *neighbour)
{
	u32 largest_packet = VINE_MAX_DATAGRAM + 8 + (addr_is_v4(&path->remote) ? 20 : 40);
	struct route_info route = { 0 };
	struct link_info link = { 0 };
	int err;

	*way = (struct vine_way){ 0 };
	err = find_route(nl, path, &route)
		      ?: netlink_link(nl, route.ifindex, NETLINK_OWN_NAMESPACE, &link);
	if (err)
		return err;
	*neighbour = route.neighbour;
	if (!route.plain || !link.ethernet || addr_is_unspecified(&route.source))
		return -EOPNOTSUPP;
	if (MIN(link.mtu, route.mtu) < largest_packet)
		return -EMSGSIZE;
	memcpy(way->own_mac, link.mac, sizeof(way->own_mac));
	memcpy(way->source.bytes, route.source.ip, sizeof(way->source));
	return find_neighbour(nl, &route, way);
}
