/* SPDX-License-Identifier: BSD-2-Clause */
/* vine-sim's command line. The strings are argv's. */
#ifndef SIM_OPTIONS_H
#define SIM_OPTIONS_H

#include "sim/overlays.h"

#define SIM_EXIT_USAGE 2
#define SIM_MAX_SITES 256

enum correlation {
	WORKLOAD_RANDOM,
	WORKLOAD_LOW,
	WORKLOAD_HIGH,
};

struct options {
	const struct sim_overlay *overlay;
	u64 table_size;
	u64 sw_links; /* 0 for the overlay's own choice */
	u64 links;    /* the SELECT paper's K; 0 for log2 N */

	u64 nodes;
	enum correlation workload;
	u64 topics;
	u64 per_node;
	double rate_skew;
	const char *graph;
	bool directed;
	u64 sample;
	bool invite;
	u64 bandwidth_mbit; /* the median; 0 if all nodes are alike */
	const char *subscriptions;

	const char *records;
	u64 late;
	u64 skip_k;
	double skip_p;

	u64 sites; /* 0 for a network without locations */
	u64 site_delay_us;
	double site_loss_percent;
	u64 site_rate_mbit; /* 0 for no limit */

	const char *churn;
	u64 settle_us;
	double loss_percent;
	u64 flash_crowd;
	double away_percent;
	u64 session_us;

	u64 rounds; /* 0 to run until the overlay has converged */
	bool friends_first;
	u64 events;
	u64 seed;
	bool ranges; /* as filters, in place of equalities */
	bool unnamed_sites;
	bool ignore_round_trips;
	bool json;
};

/* Exits after --help, --version or a mistake. */
void options_parse(struct options *options, int argc, char **argv);

#endif
