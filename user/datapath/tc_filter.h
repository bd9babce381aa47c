/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Our TC filters, for kernels without tcx. One outlives its process, so its name says which
 * address it serves: whoever has bound that address since knows that its owner is dead.
 */
#ifndef DATAPATH_TC_FILTER_H
#define DATAPATH_TC_FILTER_H

#include "datapath/netlink.h"

/* Adds a filter ahead of our others on the interface, and a clsact qdisc if there is none. */
int tc_filter_add(struct netlink *nl, u32 ifindex, int prog_fd, const struct addr *bound);

/* True also if the kernel does not answer. */
bool tc_filter_is_there(struct netlink *nl, u32 ifindex, u32 prog_id);

struct tc_filter_match {
	u32 prog_id;		  /* those that run this program, */
	const struct addr *bound; /* and those whose address this one overlaps, if given, */
	u32 spared_prog_id;	  /* but for those that run this one */
};

/* Looks at every interface. A qdisc that we added goes with its last filter. */
int tc_filters_remove(struct netlink *nl, const struct tc_filter_match *match);

#endif
