/* SPDX-License-Identifier: BSD-2-Clause */
/* Says which datapath works on each interface, from what is attached and what has been observed. */
#ifndef DATAPATH_REPORT_H
#define DATAPATH_REPORT_H

#include "datapath/state.h"

/* Logs each interface whose datapath, or the reason for it, has changed. */
void report_changes(struct datapath *dp);

/* Why XDP is not attached below an interface that has TC, or NULL if it is. */
const char *report_no_xdp(const struct datapath *dp, const struct interface *interface);

#endif
