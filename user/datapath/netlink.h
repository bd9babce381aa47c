/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks the kernel about interfaces, addresses, routes and neighbours. It logs nothing. */
#ifndef DATAPATH_NETLINK_H
#define DATAPATH_NETLINK_H

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdalign.h>

#include "base/addr.h"
#include "vine_maps.h"

#define NETLINK_OWN_NAMESPACE (-1)

struct netlink {
	struct mnl_socket *socket;
	u32 seq;
	alignas(struct nlmsghdr) u8 request[512];
};

struct link_info {
	u32 ifindex;
	char name[IF_NAMESIZE];
	bool ethernet;
	bool up;
	u32 mtu;
	u8 mac[6];
	u32 peer_ifindex; /* of a veth */
	int peer_namespace;
	bool has_xdp;
	u32 native_xdp_id; /* 0 for none */
	u64 tx_dropped;
};

typedef void netlink_reply_fn(void *ctx, const struct nlmsghdr *reply);
typedef void netlink_address_fn(void *ctx, u32 ifindex, const struct addr *addr, bool global);

/* With groups (RTMGRP_*), the socket is for events only and does not block. */
int netlink_open(struct netlink *nl, unsigned int groups);
void netlink_close(struct netlink *nl);

/* Starts a request with a copy of its family's header. */
struct nlmsghdr *netlink_begin(struct netlink *nl, u16 type, u16 flags, const void *header,
			       size_t len);

/* Sends it and shows the replies to fn, which may be NULL and must not make requests. */
int netlink_finish(struct netlink *nl, netlink_reply_fn *fn, void *ctx);

/* The attribute of that type after a header of that size, or within another; else NULL. */
const struct nlattr *netlink_attr(const struct nlmsghdr *msg, size_t header_len, u16 type);
const struct nlattr *netlink_nested(const struct nlattr *nest, u16 type);
u32 netlink_u32(const struct nlattr *attr, u32 if_absent);
bool netlink_ip(const struct nlattr *attr, struct addr *addr);

int netlink_link(struct netlink *nl, u32 ifindex, int namespace_id, struct link_info *link);
int netlink_addresses(struct netlink *nl, netlink_address_fn *fn, void *ctx);

/*
 * Finds how a frame would travel the path, and fails if only a socket can send it. The neighbour
 * is set as soon as the route is known.
 */
int netlink_way(struct netlink *nl, const struct path *path, struct vine_way *way,
		struct addr *neighbour);

#endif
