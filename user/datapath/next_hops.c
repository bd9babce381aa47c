// SPDX-License-Identifier: BSD-2-Clause
/* Tells the kernel programs what they cannot find out: our addresses, and the way to each peer. */
#include <errno.h>

#include "datapath/kernel.h"

#define EVENT_BYTES 32768
#define EVENTS_PER_POLL 256

void next_hop_resolve(struct datapath *dp, u16 index)
{
	struct vine_way *way = &dp->peers[index].way;
	struct path path = dp->peer_specs[index].path;
	struct vine_way found;
	u32 ifindex;

	if (!addr_is_unspecified(&dp->udp.address) && addr_is_unspecified(&path.local))
		path.local = dp->udp.address;
	path.local.port = dp->udp.address.port;
	if (netlink_way(&dp->netlink, &path, &found, &dp->kernel->neighbours[index]))
		found = (struct vine_way){ 0 };
	if (!memcmp(way, &found, sizeof(found)))
		return;

	/* While the entry is half written, the kernel hands this peer's copies up. */
	ifindex = found.ifindex;
	found.ifindex = 0;
	__atomic_store_n(&way->ifindex, 0, __ATOMIC_SEQ_CST);
	*way = found;
	__atomic_store_n(&way->ifindex, ifindex, __ATOMIC_RELEASE);
}

/* Those behind one neighbour, or all. */
static void resolve_peers(struct datapath *dp, const struct addr *neighbour)
{
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		if (dp->peer_use[i] != SLOT_FREE &&
		    (!neighbour || addr_equal(neighbour, &dp->kernel->neighbours[i])))
			next_hop_resolve(dp, i);
	}
}

struct address_list {
	const struct addr *bound;
	size_t count;
	union vine_ip ips[VINE_MAX_ADDRESSES];
};

static void list_address(void *ctx, u32 ifindex, const struct addr *addr, bool global)
{
	struct address_list *list = ctx;

	(void)ifindex;
	if (address_is_served(list->bound, addr, global) && list->count < VINE_MAX_ADDRESSES)
		memcpy(&list->ips[list->count++], addr->ip, sizeof(addr->ip));
}

static bool is_listed(const struct address_list *list, const union vine_ip *ip)
{
	for (size_t i = 0; i < list->count; i++) {
		if (!memcmp(list->ips[i].bytes, ip->bytes, sizeof(ip->bytes)))
			return true;
	}
	return false;
}

static void sync_addresses(struct datapath *dp)
{
	int fd = bpf_map__fd(dp->kernel->bpf->maps.vine_addresses);
	struct address_list list = { .bound = &dp->udp.address };
	union vine_ip ip, next;
	u8 present = 1;
	bool more;

	if (netlink_addresses(&dp->netlink, list_address, &list))
		return;
	for (more = !bpf_map_get_next_key(fd, NULL, &next); more;) {
		ip = next;
		more = !bpf_map_get_next_key(fd, &ip, &next);
		if (!is_listed(&list, &ip))
			bpf_map_delete_elem(fd, &ip);
	}
	for (size_t i = 0; i < list.count; i++)
		bpf_map_update_elem(fd, &list.ips[i], &present, BPF_NOEXIST);
}

void next_hops_refresh(struct datapath *dp)
{
	sync_addresses(dp);
	resolve_peers(dp, NULL);
}

int next_hops_open(struct datapath *dp)
{
	int err = netlink_open(&dp->kernel->events,
			       RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE |
				       RTMGRP_IPV4_RULE | RTMGRP_IPV6_IFADDR | RTMGRP_IPV6_ROUTE);

	if (!err)
		next_hops_refresh(dp);
	return err;
}

/* Handles an event that concerns a single neighbour, and returns false for any other. */
static bool follow_neighbour(struct datapath *dp, const struct nlmsghdr *msg)
{
	struct addr neighbour;

	if (msg->nlmsg_type != RTM_NEWNEIGH && msg->nlmsg_type != RTM_DELNEIGH &&
	    msg->nlmsg_type != RTM_GETNEIGH)
		return false;
	if (netlink_ip(netlink_attr(msg, sizeof(struct ndmsg), NDA_DST), &neighbour))
		resolve_peers(dp, &neighbour);
	return true;
}

void next_hops_follow(struct datapath *dp)
{
	alignas(struct nlmsghdr) u8 buf[EVENT_BYTES];
	bool changed = false;

	for (int i = 0; i < EVENTS_PER_POLL; i++) {
		int len = (int)mnl_socket_recvfrom(dp->kernel->events.socket, buf, sizeof(buf));
		const struct nlmsghdr *msg = (const void *)buf;

		if (len < 0 && errno == EAGAIN)
			break;
		changed |= len < 0; /* events were lost */
		for (; mnl_nlmsg_ok(msg, len); msg = mnl_nlmsg_next(msg, &len))
			changed |= !follow_neighbour(dp, msg);
	}
	if (changed)
		next_hops_refresh(dp);
}
