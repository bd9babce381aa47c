/* SPDX-License-Identifier: BSD-2-Clause */
/* Grows the cluster of a graph by invitation: a node joins through one that it follows. */
#ifndef SIM_SOCIAL_INVITE_H
#define SIM_SOCIAL_INVITE_H

#include "sim/cluster.h"

/* Starts every node and has it subscribe. Returns how many came by invitation. */
u32 invite_grow(struct cluster *cluster);

#endif
