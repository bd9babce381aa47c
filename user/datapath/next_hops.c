// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/next_hops.h"

#include "datapath/probes.h"
#include "datapath/xdp.h"

static struct egress find_egress(struct datapath *dp, u16 index)
{
	struct path path = dp->peer_specs[index].path;
	struct egress egress;

	if (!addr_is_unspecified(&dp->udp.address) && addr_is_unspecified(&path.local))
		path.local = dp->udp.address;
	path.local.port = dp->udp.address.port;
	egress = egress_find(&dp->netlink, &path);
	path.local = egress.source;
	if (egress.interface && ipsec_covers(&dp->kernel->ipsec, &path))
		egress.obstacle = "an IPsec policy covers the way";
	if (egress.obstacle || !egress.frame.ifindex)
		egress.frame = (struct vine_egress){ 0 };
	return egress;
}

/* The paths that should reach a peer: TC, and XDP on the egress port or on its bond's ports. */
static u16 paths_along(const struct datapath *dp, const struct egress *egress)
{
	u16 paths = VINE_PATH_TC;

	if (!egress->frame.ifindex)
		return 0;
	for_each_interface(dp, port) {
		if (egress->port == (port->dev.bonded ? port->dev.master : port->dev.ifindex))
			paths |= xdp_path(port);
	}
	return paths;
}

void next_hop_resolve(struct datapath *dp, u16 index)
{
	struct peer_paths *hop = &dp->kernel->peer_paths[index];
	struct vine_peer *entry = &dp->peers[index];
	u16 before = hop->paths;

	hop->egress = find_egress(dp, index);
	hop->paths = paths_along(dp, &hop->egress);
	dp->udp.limits[index] = hop->egress.runs;
	if (!interfaces_find(dp, hop->egress.interface) && hop->egress.interface)
		dp->unserved_ifindex = hop->egress.interface;
	if (memcmp(&entry->way, &hop->egress.frame, sizeof(entry->way)) != 0) {
		/* The daemon makes this peer's copies until a probe proves the new egress. */
		__atomic_store_n(&entry->proved, 0, __ATOMIC_SEQ_CST);
		entry->way = hop->egress.frame;
		before = 0;
	}
	entry->proved &= hop->paths;
	hop->failed &= hop->paths & before;
	hop->awaited &= hop->paths;
	probes_begin(dp, index, hop->paths & ~before);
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
		const struct egress *egress = &dp->kernel->peer_paths[i].egress;

		if (dp->peer_use[i] != SLOT_FREE &&
		    (by_mac ? !memcmp(mac, egress->frame.next_mac, sizeof(mac))
			    : addr_equal(&ip, &egress->neighbour)))
			next_hop_resolve(dp, i);
	}
}
