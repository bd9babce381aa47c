/* SPDX-License-Identifier: BSD-2-Clause */
/* Removes the kernel datapath of a dead daemon, without loading one. */
#ifndef DATAPATH_UNLOAD_H
#define DATAPATH_UNLOAD_H

#include "datapath/state.h"

/* Removes the pinned programs and TC filters that would keep data from our socket. */
void unload_leftovers(struct datapath *dp, const char *pin_dir);

#endif
