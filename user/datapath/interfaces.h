/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Chooses the interfaces that the datapath serves. TC runs on those that carry our IP traffic, such
 * as a bond or a VLAN, and XDP on the ports below them. A plain NIC is both. An interface stays in
 * the table for as long as it exists, since detaching XDP may reset the NIC.
 */
#ifndef DATAPATH_INTERFACES_H
#define DATAPATH_INTERFACES_H

#include "datapath/datapath.h"
#include "datapath/netdev.h"
#include "datapath/reason.h"

#define MAX_SERVED 64 /* so that a set of interfaces fits a u64 */

struct interface {
	struct netdev dev; /* as last seen; its ifindex is 0 in a free slot */
	bool carries_ip;
	bool is_port;
	bool left_out;	      /* by --interface, so it is only reported */
	u64 ports;	      /* a bit for the slot of each port below it */
	const char *no_ports; /* why it has no ports */

	/* tc.c */
	bool has_tc;
	int tcx_fd;
	struct reason no_tc;
	u32 strays;	      /* since the last tick; see interfaces_note_stray() */
	const char *bypassed; /* why its data was last seen to miss our program, or NULL */

	/* xdp.c */
	struct xdp_hook *hook;
	struct reason no_xdp;
	u64 xdp_retry_us;
	u32 refused_mtu;

	/* report.c */
	enum datapath_kind logged_kind;
	struct reason logged;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares the name */
#define for_each_interface(dp, each)                               \
	for (typeof(&(dp)->interfaces[0]) each = (dp)->interfaces; \
	     (each) < (dp)->interfaces + MAX_SERVED; (each)++)     \
		if ((each)->dev.ifindex)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Fills the table. Fails, and logs why, if an interface that --interface names is missing. */
int interfaces_choose(struct datapath *dp, const struct datapath_config *config);

/* Adds the interfaces that have appeared, and finds the ports of all anew. */
void interfaces_discover(struct datapath *dp);

/* Adds an interface that our traffic takes. If --interface rules it out, it is only reported. */
void interfaces_learn(struct datapath *dp, u32 ifindex);

/*
 * Notes that the datagram in hand came by the socket, although a kernel program should have taken
 * it. Such a datagram is called a stray.
 */
void interfaces_note_stray(struct datapath *dp);

struct interface *interfaces_find(struct datapath *dp, u32 ifindex);

/* A veth loses what XDP sends unless its peer runs XDP too. Returns why dev would, or NULL. */
const char *veth_obstacle(struct netlink *nl, const struct netdev *dev);

/* Whether a socket with that bound address gets datagrams for addr, ignoring the ports. */
bool socket_receives(const struct addr *bound, const struct addr *addr);

/* For a wildcard socket the programs serve only global addresses. Other data takes the socket. */
bool address_is_served(const struct addr *bound, const struct addr *addr, bool global);

#endif
