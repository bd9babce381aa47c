/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds a peer's egress: the interface, source address and neighbour by which the socket's
 * datagrams would leave. The kernel's copies are then sent alike.
 */
#ifndef DATAPATH_EGRESS_H
#define DATAPATH_EGRESS_H

#include "datapath/netdev.h"
#include "datapath/udp.h"
#include "vine_maps.h"

struct egress {
	struct vine_egress frame; /* all zero if only the socket can send */
	const char *obstacle;	  /* why only the socket can, or NULL if that is temporary */
	u32 interface;		  /* the route's output interface, or 0 */
	struct addr neighbour;	  /* the peer itself, or its router */
	struct addr source;
	u32 port; /* the device or bond below that interface, or 0 if unknown */
	struct udp_run_limit runs;
};

struct egress egress_find(struct netlink *nl, const struct path *path);

struct udp_run_limit egress_run_limit(struct netlink *nl, const struct netdev *port);

#endif
