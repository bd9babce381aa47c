/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Keeps the kernel datapath in step with the host, as its interfaces, addresses, routes and IPsec
 * policies change. Netlink events bring most changes at once, and the tick finds the rest.
 */
#ifndef DATAPATH_HOST_H
#define DATAPATH_HOST_H

#include "datapath/state.h"

/* Subscribes to the events, and attaches the programs. */
int host_open(struct datapath *dp, struct reason *why);
void host_follow(struct datapath *dp);
void host_follow_ipsec(struct datapath *dp);
void host_tick(struct datapath *dp, u64 now_us);

#endif
