// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/batching.h"

#include <sched.h>

#define PERIOD_US (20 * MSEC)

/* A stream is heavy with a datagram this often, which is about 300 Mbit/s of full ones. */
#define HEAVY_GAP_US 30

/* Changes only from the expected policy, so that one which the operator has chosen stays. */
static bool change_policy(int from, int to)
{
	return sched_getscheduler(0) == from &&
	       !sched_setscheduler(0, to, &(struct sched_param){ 0 });
}

u64 batching_run(struct batching *batching, u64 datagrams, u64 now_us)
{
	u64 elapsed_us = now_us - batching->since_us;
	bool heavy = (datagrams - batching->datagrams) * HEAVY_GAP_US >= elapsed_us;

	if (elapsed_us >= PERIOD_US) {
		if (heavy && !batching->on)
			batching->on = change_policy(SCHED_OTHER, SCHED_BATCH);
		else if (!heavy && batching->on)
			change_policy(SCHED_BATCH, SCHED_OTHER);
		*batching = (struct batching){ now_us, datagrams, heavy && batching->on };
	}
	return batching->on ? batching->since_us + PERIOD_US : NEVER;
}
