// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/report.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath/xdp.h"

/* The datapath of an interface or a peer. A greater enum datapath_kind is a slower one. */
struct finding {
	enum datapath_kind kind;
	const char *cause; /* why it is not XDP, or why some peers have a slower one; or "" */
	const char *peer;  /* one of those peers, or NULL */
	bool in_use;	   /* the interface leads to a next hop */
};

static const char *const kind_names[] = {
	[DATAPATH_XDP] = "xdp",
	[DATAPATH_TC] = "tc",
	[DATAPATH_USER] = "user",
};

static u64 ports_of(const struct datapath *dp, const struct interface *interface)
{
	return interface->carries_ip ? interface->ports : 1ULL << (interface - dp->interfaces);
}

static struct finding attached_to(const struct datapath *dp, const struct interface *interface)
{
	struct finding found = { DATAPATH_TC, interface->no_ports, NULL, false };
	u64 ports = ports_of(dp, interface);

	if (!dp->kernel)
		return (struct finding){ .kind = DATAPATH_USER, .cause = dp->no_kernel.s };
	if (interface->left_out)
		return (struct finding){ .kind = DATAPATH_USER,
					 .cause = "--interface leaves it out" };
	if (interface->carries_ip && (!interface->has_tc || interface->bypassed))
		return (struct finding){ .kind = DATAPATH_USER,
					 .cause = interface->bypassed ?: interface->no_tc.s };
	for (; ports; ports &= ports - 1) {
		const struct interface *port = &dp->interfaces[__builtin_ctzll(ports)];

		if (xdp_path(port))
			return (struct finding){ .kind = DATAPATH_XDP, .cause = "" };
		if (!port->dev.standby || found.cause == interface->no_ports)
			found.cause = port->no_xdp.s;
	}
	return found;
}

const char *report_no_xdp(const struct datapath *dp, const struct interface *interface)
{
	struct finding found = attached_to(dp, interface);

	return found.kind == DATAPATH_XDP ? NULL : found.cause;
}

/* A path that is yet to be probed is taken to work. */
static struct finding reached_by(const struct peer_paths *hop, u16 among)
{
	u16 paths = hop->paths & among, working = paths & ~hop->failed;

	if (working & ~VINE_PATH_TC)
		return (struct finding){ .kind = DATAPATH_XDP };
	if (working)
		return (struct finding){
			.kind = DATAPATH_TC,
			.cause = paths & hop->failed
					 ? "probes by XDP are lost, or come back by another port"
					 : "the way leads by a port without XDP"
		};
	return (struct finding){
		.kind = DATAPATH_USER,
		.cause = hop->egress.obstacle ?: "probes sent by the kernel do not come through"
	};
}

static bool leads_by(const struct peer_paths *hop, const struct interface *interface)
{
	if (!interface->carries_ip)
		return hop->paths & xdp_path(interface);
	return hop->egress.interface == interface->dev.ifindex &&
	       (hop->paths || hop->egress.obstacle);
}

/* Whether some port of the interface has lately reached its next hops by XDP. */
static bool xdp_reaches_hops(const struct datapath *dp, const struct interface *interface)
{
	for (u64 ports = ports_of(dp, interface); ports; ports &= ports - 1) {
		const struct interface *port = &dp->interfaces[__builtin_ctzll(ports)];

		if (xdp_path(port) && port->hook->settings->unreachable < VINE_UNREACHABLE_RUN)
			return true;
	}
	return false;
}

/* An interface has the fastest datapath of any of its next hops. The slowest one is named. */
static struct finding examine(const struct datapath *dp, const struct interface *interface)
{
	struct finding found = attached_to(dp, interface), worst = { .kind = found.kind };
	u16 among = interface->carries_ip ? UINT16_MAX : VINE_PATH_TC | xdp_path(interface);
	enum datapath_kind best = DATAPATH_USER;

	for (u16 i = 0; dp->kernel && i < VINE_MAX_PEERS; i++) {
		const struct peer_paths *hop = &dp->kernel->peer_paths[i];
		struct finding reached;

		if (!hop->wanted || !leads_by(hop, interface))
			continue;
		reached = reached_by(hop, among);
		reached.peer = dp->peer_specs[i].name;
		found.in_use = true;
		best = MIN(best, reached.kind);
		if (reached.kind > worst.kind)
			worst = reached;
	}
	if (found.kind == DATAPATH_XDP && !xdp_reaches_hops(dp, interface)) {
		found.kind = DATAPATH_TC;
		found.cause = "its data has next hops that XDP does not reach by the same port";
	}
	if (!worst.peer)
		return found;
	return (struct finding){ MAX(found.kind, best), worst.cause, worst.peer, true };
}

static struct reason reason_of(const struct finding *found)
{
	struct reason why;

	reason_set(&why, 0, "%s%s%s%s", found->peer ? "for next hops such as " : "",
		   found->peer ?: "", found->peer ? ", " : "", found->cause);
	return why;
}

void report_changes(struct datapath *dp)
{
	for_each_interface(dp, interface) {
		struct finding found = examine(dp, interface);
		bool worse = interface->logged_kind && found.kind > interface->logged_kind;

		if (found.kind == interface->logged_kind &&
		    !strcmp(found.cause, interface->logged.s))
			continue;
		interface->logged_kind = found.kind;
		reason_set(&interface->logged, 0, "%s", found.cause);
		log_line(worse || found.peer ? "warning: " : "", "datapath on %s: %s%s%s",
			 interface->dev.name, kind_names[found.kind], *found.cause ? "; " : "",
			 reason_of(&found).s);
	}
}

const char *datapath_name(const struct datapath *dp)
{
	enum datapath_kind best = DATAPATH_USER, least_in_use = DATAPATH_AUTO;

	for_each_interface(dp, interface) {
		struct finding found = examine(dp, interface);

		if (!interface->carries_ip)
			continue;
		best = MIN(best, found.kind);
		if (found.in_use)
			least_in_use = MAX(least_in_use, found.kind);
	}
	return kind_names[least_in_use ?: best];
}

static void show(const struct datapath *dp, const struct interface *interface,
		 const struct finding *found, datapath_interface_fn *fn, void *ctx)
{
	struct driver driver = driver_of(dp->udp.fd, &interface->dev);
	struct reason why = reason_of(found);

	fn(ctx, &(struct datapath_interface){ interface->dev.name, kind_names[found->kind], why.s,
					      driver.name, interface->dev.mtu });
}

void datapath_interfaces(struct datapath *dp, datapath_interface_fn *fn, void *ctx)
{
	/* The user datapath has no need to follow the host, so it looks only when asked. */
	if (!dp->kernel) {
		memset(dp->interfaces, 0, sizeof(dp->interfaces));
		interfaces_discover(dp);
	}
	for_each_interface(dp, interface) {
		struct finding found = examine(dp, interface);

		if (dp->kernel || interface->carries_ip)
			show(dp, interface, &found, fn, ctx);
	}
}

static const char *foresee_obstacle(struct datapath *dp, const struct interface *port)
{
	if (port->dev.has_xdp)
		return "it has another XDP program";
	if (!driver_of(dp->udp.fd, &port->dev).known)
		return "its driver is not known to transmit from XDP, "
		       "though the daemon will try it";
	return xdp_obstacle(&dp->netlink, &port->dev);
}

/* No program is loaded to try XDP with, so this goes by what is known of the drivers. */
static struct finding foresee(struct datapath *dp, const struct interface *interface)
{
	const char *obstacle = interface->no_ports;

	for (u64 ports = interface->ports; ports && obstacle; ports &= ports - 1)
		obstacle = foresee_obstacle(dp, &dp->interfaces[__builtin_ctzll(ports)]);
	return (struct finding){ .kind = obstacle ? DATAPATH_TC : DATAPATH_XDP,
				 .cause = obstacle ?: "" };
}

int datapath_foresee(const struct datapath_config *config, datapath_interface_fn *fn, void *ctx)
{
	struct datapath *dp = xcalloc(1, sizeof(*dp));
	int err, n = 0;

	dp->udp.address = config->listen;
	dp->udp.fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	netlink_open(&dp->netlink, NETLINK_ROUTE, 0);
	err = interfaces_choose(dp, config);
	for_each_interface(dp, interface) {
		struct finding found = foresee(dp, interface);

		if (interface->carries_ip)
			show(dp, interface, &found, fn, ctx);
		n++;
	}
	n += dp->host_only;
	netlink_close(&dp->netlink);
	close(dp->udp.fd);
	free(dp);
	return err ?: n;
}
