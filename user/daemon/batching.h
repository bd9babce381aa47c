/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A daemon that wakes takes a core from whoever runs there, often the process that feeds it. Under
 * a heavy stream it waits its turn instead, by SCHED_BATCH, and then finds more work for one wake.
 */
#ifndef DAEMON_BATCHING_H
#define DAEMON_BATCHING_H

#include "base/base.h"

/* All zeroes at the start. */
struct batching {
	u64 since_us;
	u64 datagrams; /* the count at that time */
	bool on;
};

/* Takes a running count of data datagrams. Returns when it must be called again. */
u64 batching_run(struct batching *batching, u64 datagrams, u64 now_us);

#endif
