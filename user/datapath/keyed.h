/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps the sorted table of next hops for keyed data, in the daemon and in the kernel. */
#ifndef DATAPATH_KEYED_H
#define DATAPATH_KEYED_H

#include "datapath/state.h"

/* Returns the index of a peer that is in use, or VINE_KEYED_HERE. */
int keyed_next_hop(const struct datapath *dp, const struct order_key *key);

/* Tries again to write the table, if the kernel has refused it. */
void keyed_rewrite(struct datapath *dp);
void keyed_inherit(struct datapath *dp);
void keyed_free(struct datapath *dp);

#endif
