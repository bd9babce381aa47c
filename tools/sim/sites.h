/* SPDX-License-Identifier: BSD-2-Clause */
/* The geography of --sites: how far apart the sites are, and which node is in which. */
#ifndef SIM_SITES_H
#define SIM_SITES_H

#include "sim/network.h"
#include "sim/options.h"

/* Sets the network's LAN and the links between its locations. */
void sites_connect(struct network *network, const struct options *options);

/* Returns each node's location, to be freed. The sites' sizes differ by one at most. */
u32 *sites_place(u32 n_nodes, const struct options *options);

#endif
