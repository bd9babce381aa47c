// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/host.h"

#include <errno.h>

#include "base/clock.h"
#include "datapath/kernel_maps.h"
#include "datapath/next_hops.h"
#include "datapath/tc.h"
#include "datapath/xdp.h"
#include "datapath/xdp_budget.h"

/* Some changes to a peer's egress bring no event, such as a newly learnt path MTU. */
#define REFRESH_INTERVAL_US (10 * SEC)

/* IPv6's rules have no RTMGRP_ name. */
#define EVENT_GROUPS                                                                              \
	(RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV4_RULE | \
	 RTMGRP_IPV6_IFADDR | RTMGRP_IPV6_ROUTE | 1U << (RTNLGRP_IPV6_RULE - 1))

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

	if (netdev_addresses(&dp->netlink, list_address, &list))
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

static void forget(struct datapath *dp, struct interface *gone)
{
	struct pins *pins = &dp->kernel->pins;

	tc_release(gone);
	xdp_release(gone);
	pins_remove(pins, pin_name_of(PIN_TCX_LINK, gone->dev.ifindex).s);
	pins_remove(pins, pin_name_of(PIN_XDP_LINK, gone->dev.ifindex).s);
	gone->dev.ifindex = 0;
	for_each_interface(dp, above)
		above->ports &= ~(1ULL << (gone - dp->interfaces));
}

static u16 xdp_paths(const struct datapath *dp)
{
	u16 paths = 0;

	for_each_interface(dp, port)
		paths |= xdp_path(port);
	return paths;
}

/* Vanished interfaces are released first, so that new ones can reuse their XDP programs. */
static void attach_all(struct datapath *dp, u64 now_us)
{
	struct netdev dev;
	int err;

	for_each_interface(dp, interface) {
		err = netdev_get(&dp->netlink, interface->dev.ifindex, &dev);
		if (!err)
			interface->dev = dev;
		else if (err == -ENODEV)
			forget(dp, interface);
	}
	for_each_interface(dp, interface) {
		if (interface->carries_ip && !interface->left_out)
			tc_ensure(dp, interface);
		if (interface->is_port)
			xdp_ensure(dp, interface, now_us);
	}
}

static void refresh(struct datapath *dp, u64 now_us)
{
	dp->kernel->next_refresh_us = now_us + REFRESH_INTERVAL_US;
	sync_addresses(dp);
	interfaces_discover(dp);
	attach_all(dp, now_us);
	for_each_interface(dp, port) {
		if (port->hook)
			xdp_budget_refresh(dp, port->hook);
	}
	next_hops_resolve(dp);
}

int host_open(struct datapath *dp, struct reason *why)
{
	int err = netlink_open(&dp->kernel->events, NETLINK_ROUTE, EVENT_GROUPS);

	if (err)
		return reason_set(why, err, "cannot follow routes by netlink: %s", strerror(-err));
	err = ipsec_open(&dp->kernel->ipsec);
	if (err)
		return reason_set(why, err, "cannot follow IPsec policies: %s", strerror(-err));
	tc_open(dp->kernel);
	refresh(dp, clock_now_us());
	return 0;
}

struct event_batch {
	struct datapath *dp;
	bool changed;
};

static void on_event(void *ctx, const struct nlmsghdr *msg)
{
	struct event_batch *batch = ctx;

	if (msg->nlmsg_type == RTM_NEWNEIGH || msg->nlmsg_type == RTM_DELNEIGH ||
	    msg->nlmsg_type == RTM_GETNEIGH)
		next_hops_follow(batch->dp, msg);
	else
		batch->changed = true;
}

void host_follow(struct datapath *dp)
{
	struct event_batch batch = { dp, false };

	if (!netlink_events(&dp->kernel->events, on_event, &batch) || batch.changed)
		refresh(dp, clock_now_us());
}

void host_follow_ipsec(struct datapath *dp)
{
	ipsec_update(&dp->kernel->ipsec);
	next_hops_resolve(dp);
}

static const char *why_strays(const struct vine_counters *now, const struct vine_counters *before)
{
	if (now->handed_up_aggregate > before->handed_up_aggregate)
		return "datagrams arrive merged, by rx-gro-list "
		       "or as mixed GSO packets across a veth";
	if (now->handed_up_fragment > before->handed_up_fragment)
		return "datagrams arrive in fragments";
	return "data reaches the socket past our TC program, as after an earlier filter or IPsec";
}

/*
 * Where strays have come, first tries moving our TC program to the head of the chain. If it is
 * there already and the daemon made most of the copies, the interface is reported as bypassed.
 */
static void watch_strays(struct datapath *dp, const struct vine_counters *now)
{
	const struct vine_counters *before = &dp->kernel->at_last_tick;
	u64 by_user = now->forwarded_user - before->forwarded_user;
	u64 by_kernel = now->forwarded_kernel - before->forwarded_kernel;

	for_each_interface(dp, interface) {
		if (interface->strays && tc_go_first(dp, interface))
			continue;
		if (by_user > by_kernel && interface->strays)
			interface->bypassed = why_strays(now, before);
		else if (by_kernel)
			interface->bypassed = NULL;
		interface->strays = 0;
	}
}

void host_tick(struct datapath *dp, u64 now_us)
{
	struct vine_counters counters = datapath_totals(dp);
	struct kernel *kernel = dp->kernel;
	const struct vine_counters *before = &kernel->at_last_tick;
	bool busy = counters.xdp_copies != before->xdp_copies ||
		    counters.xdp_over_budget != before->xdp_over_budget;
	u16 paths = xdp_paths(dp);

	/* Only while XDP is busy, as reading a driver's counters may take a firmware command. */
	for_each_interface(dp, port) {
		struct netdev dev;

		if (!port->hook || !busy || netdev_get(&dp->netlink, port->dev.ifindex, &dev))
			continue;
		port->dev = dev;
		xdp_budget_review(dp, port->hook, now_us);
	}
	watch_strays(dp, &counters);
	kernel->at_last_tick = counters;
	interfaces_learn(dp, dp->unserved_ifindex);
	dp->unserved_ifindex = 0;
	if (kernel->ipsec.unread)
		host_follow_ipsec(dp);
	if (now_us < kernel->next_refresh_us)
		attach_all(dp, now_us);
	if (now_us >= kernel->next_refresh_us || paths != xdp_paths(dp))
		refresh(dp, now_us);
}
