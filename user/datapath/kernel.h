/* SPDX-License-Identifier: BSD-2-Clause */
/* Starts, polls and stops the kernel datapath. */
#ifndef DATAPATH_KERNEL_H
#define DATAPATH_KERNEL_H

#include "datapath/state.h"

/* Sets dp->kernel. After a failure, what an earlier daemon pinned goes on forwarding. */
int kernel_open(struct datapath *dp, const struct datapath_config *config, struct reason *why);
void kernel_close(struct datapath *dp, bool keep);

/* Handles the host's events and the ring. It also reads the socket, for udp_dispatch(). */
void kernel_poll(struct datapath *dp);
bool kernel_drain(struct datapath *dp);
void kernel_tick(struct datapath *dp, u64 now_us);

#endif
