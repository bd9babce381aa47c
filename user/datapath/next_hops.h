/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives the kernel programs each peer's egress, and has the paths to that peer probed. */
#ifndef DATAPATH_NEXT_HOPS_H
#define DATAPATH_NEXT_HOPS_H

#include "datapath/state.h"

void next_hop_resolve(struct datapath *dp, u16 index);
void next_hops_resolve(struct datapath *dp);

/* Resolves the peers that an event of the neighbour table, or of a bridge's FDB, concerns. */
void next_hops_follow(struct datapath *dp, const struct nlmsghdr *event);

#endif
