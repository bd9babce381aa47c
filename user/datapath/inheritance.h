/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Keeps the peers, links and routes that an earlier daemon left in the maps working beside our own,
 * until the overlay has had time to replace them.
 */
#ifndef DATAPATH_INHERITANCE_H
#define DATAPATH_INHERITANCE_H

#include "datapath/state.h"

#define INHERITANCE_US (10 * SEC)

void inheritance_begin(struct datapath *dp);

/* Removes what is still inherited, from the kernel's maps too. */
void inheritance_end(struct datapath *dp);

/* After a failed start: drops the daemon's copy, and leaves the kernel's maps alone. */
void inheritance_forget(struct datapath *dp);

#endif
