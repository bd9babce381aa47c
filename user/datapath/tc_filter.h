/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Adds and removes our clsact filters, for kernels without tcx. A filter outlives its process, so
 * its name says which address it serves. A daemon that has bound that address knows that the
 * filter's owner is dead.
 */
#ifndef DATAPATH_TC_FILTER_H
#define DATAPATH_TC_FILTER_H

#include "datapath/netlink.h"

/* Adds a filter ahead of our others on the interface, and a clsact qdisc if there is none. */
int tc_filter_add(struct netlink *nl, u32 ifindex, int prog_fd, const struct addr *bound);

/* True also if the kernel does not answer. */
bool tc_filter_is_there(struct netlink *nl, u32 ifindex, u32 prog_id);

struct tc_filter_match {
	u32 prog_id;		  /* filters that run this program */
	const struct addr *bound; /* if given, also filters whose address overlaps this one */
	u32 spared_prog_id;	  /* but never filters that run this program */
};

/* Removes the matches on every interface. A qdisc that we added goes with its last filter. */
int tc_filters_remove(struct netlink *nl, const struct tc_filter_match *match);

#endif
