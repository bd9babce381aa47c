/* SPDX-License-Identifier: BSD-2-Clause */
/* The forwarding rule in user space. bpf/admit.h has the same steps in the same order. */
#ifndef DATAPATH_FORWARD_H
#define DATAPATH_FORWARD_H

#include "datapath/state.h"

/* Takes any datagram from the socket. The context is the datapath. */
void forward_input(void *ctx, const struct path *path, const u8 *buf, size_t len);

/* Finishes a datagram that the kernel has admitted: makes the missing copies, and delivers it. */
void forward_upcall(struct datapath *dp, const struct vine_upcall *upcall);

#endif
