/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps the TC program on an interface: at the head of tcx where that exists, else as a filter. */
#ifndef DATAPATH_TC_H
#define DATAPATH_TC_H

#include "datapath/state.h"

/* Linux 6.6's attach type, which Debian 12's headers lack. */
#define TCX_INGRESS ((enum bpf_attach_type)46)

void tc_open(struct kernel *kernel);

/* Attaches the program, unless it is attached. Returns whether it did. */
bool tc_ensure(struct datapath *dp, struct interface *interface);

/* Moves our program ahead of the interface's others. Returns whether it was moved. */
bool tc_go_first(struct datapath *dp, struct interface *interface);

/* Closes the BPF link, which detaches the program unless the link is pinned. */
void tc_release(struct interface *interface);

#endif
