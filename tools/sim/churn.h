/* SPDX-License-Identifier: BSD-2-Clause */
/* Lets nodes come and go, and follows the hit ratio of those 10 s old through windows of 60 s. */
#ifndef SIM_CHURN_H
#define SIM_CHURN_H

#include "sim/audit.h"
#include "sim/inputs.h"

struct window_result {
	double start_s;
	u32 online;
	double hit_ratio;
	double overhead;
	double mean_hops;
};

/* A window starts with each change, unless one is still open. One with nothing due is left out. */
struct churn {
	struct window_result *windows;
	size_t n_windows;

	/* Of the open window. */
	struct tally at_start;
	u64 start_us;
	u64 elapsed_us;
	u64 due_us;	   /* of that, the time in which events were due */
	double reached_us; /* the same, weighted by the share that arrived */

	u64 online_us; /* summed over the nodes, for the time that was simulated */

	/* Only for a trace. */
	struct audit audit;
	u64 steps;
	json_t *repair; /* the audit's keys for the report */
};

/* Starts the members from first to end at once, and watches for a window. */
void churn_flash_crowd(struct churn *churn, struct tally *tally, struct cluster *cluster, u32 first,
		       u32 end);

/* Those who are online when the trace begins. The caller frees them. */
u32 *churn_founders(const struct trace *trace, u32 *n);

/* Plays the trace on a cluster of its founders. */
void churn_play(struct churn *churn, struct tally *tally, struct cluster *cluster,
		const struct trace *trace, u64 settle_us);

#endif
