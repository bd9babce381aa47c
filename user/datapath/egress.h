/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds how the socket's datagrams would reach a peer, so that the kernel's copies go alike. */
#ifndef DATAPATH_EGRESS_H
#define DATAPATH_EGRESS_H

#include "datapath/netdev.h"
#include "datapath/udp.h"
#include "vine_maps.h"

struct egress {
	struct vine_egress frame; /* all zero if only the socket can send */
	const char *obstacle;	  /* why that is so, unless it will pass by itself */
	u32 interface;		  /* that the route leads by, or 0 */
	struct addr neighbour;	  /* the peer itself, or its router */
	struct addr source;
	u32 port; /* the device or bond at the bottom of that interface, or 0 if unknown */
	struct udp_run_limit runs;
};

struct egress egress_find(struct netlink *nl, const struct path *path);

struct udp_run_limit egress_run_limit(struct netlink *nl, const struct netdev *port);

#endif
