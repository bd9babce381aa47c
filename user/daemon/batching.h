/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Switches the daemon to SCHED_BATCH during a heavy stream. A waking daemon normally preempts the
 * process on its core, which is often the one that feeds it. Under SCHED_BATCH it waits its turn,
 * and then finds more work for each wake-up.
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
