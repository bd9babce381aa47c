// SPDX-License-Identifier: BSD-2-Clause
/* Tells the kernel programs the way to each peer, and finds the paths that should lead there. */
#include "datapath/kernel.h"

static struct datapath_way find_way(struct datapath *dp, u16 index)
{
	struct path path = dp->peer_specs[index].path;
	struct datapath_way way;

	if (!addr_is_unspecified(&dp->udp.address) && addr_is_unspecified(&path.local))
		path.local = dp->udp.address;
	path.local.port = dp->udp.address.port;
	way = way_find(&dp->netlink, &path);
	path.local = way.source;
	if (way.interface && ipsec_covers(&dp->kernel->ipsec, &path))
		way.obstacle = "an IPsec policy covers the way";
	if (way.obstacle || !way.frame.ifindex)
		way.frame = (struct vine_way){ 0 };
	return way;
}

/* Any active port of a bond will do, so XDP answers by the one that a datagram came in by. */
static u16 paths_along(const struct datapath *dp, const struct datapath_way *way)
{
	u16 paths = VINE_PATH_TC;

	if (!way->frame.ifindex)
		return 0;
	for_each_interface(dp, port) {
		if (way->port == (port->link.bonded ? port->link.master : port->link.ifindex))
			paths |= xdp_path(port);
	}
	return paths;
}

void next_hop_resolve(struct datapath *dp, u16 index)
{
	struct peer_paths *hop = &dp->kernel->peer_paths[index];
	struct vine_peer *entry = &dp->peers[index];
	u16 before = hop->paths;

	hop->way = find_way(dp, index);
	hop->paths = paths_along(dp, &hop->way);
	dp->udp.limits[index] = hop->way.runs;
	if (!interfaces_find(dp, hop->way.interface) && hop->way.interface)
		dp->kernel->stray_ifindex = hop->way.interface;
	if (memcmp(&entry->way, &hop->way.frame, sizeof(entry->way)) != 0) {
		/* The kernel hands this peer's copies up until a probe has come by the new way. */
		__atomic_store_n(&entry->proved, 0, __ATOMIC_SEQ_CST);
		entry->way = hop->way.frame;
		before = 0;
	}
	entry->proved &= hop->paths;
	hop->failed &= hop->paths & before;
	hop->awaited &= hop->paths;
	probes_begin(dp, index, hop->paths & ~before);
}

void next_hop_forget(struct datapath *dp, u16 index)
{
	dp->kernel->peer_paths[index] = (struct peer_paths){ 0 };
}

void next_hops_resolve(struct datapath *dp)
{
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		if (dp->peer_use[i] != SLOT_FREE)
			next_hop_resolve(dp, i);
	}
}

void next_hops_follow(struct datapath *dp, const struct nlmsghdr *event)
{
	const struct ndmsg *ndm = mnl_nlmsg_get_payload(event);
	struct addr ip;
	u8 mac[6];
	bool by_mac = ndm->ndm_family == AF_BRIDGE;

	if (by_mac ? !netlink_mac(netlink_attr(event, sizeof(*ndm), NDA_LLADDR), mac)
		   : !netlink_ip(netlink_attr(event, sizeof(*ndm), NDA_DST), &ip))
		return;
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		const struct datapath_way *way = &dp->kernel->peer_paths[i].way;

		if (dp->peer_use[i] != SLOT_FREE &&
		    (by_mac ? !memcmp(mac, way->frame.next_mac, sizeof(mac))
			    : addr_equal(&ip, &way->neighbour)))
			next_hop_resolve(dp, i);
	}
}
