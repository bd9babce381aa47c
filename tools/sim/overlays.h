/* SPDX-License-Identifier: BSD-2-Clause */
/* The overlays that vine-sim compares, each a set of rules for the one overlay code. */
#ifndef SIM_OVERLAYS_H
#define SIM_OVERLAYS_H

#include "overlay/overlay.h"

struct sim_overlay {
	const char *name;
	struct overlay_rules rules;
	bool no_friends;   /* what the ring leaves of the table is small-world links */
	bool unbounded;	   /* not gossip, but the model in unbounded.c */
	bool feeds;	   /* a graph's topics are its nodes' feeds */
	bool filters;	   /* the trial in filters/trial.c */
	bool prunes;	   /* steady streams, by the daemon's delivery code */
	bool acknowledges; /* events, which the papers do not */
	bool restless;	   /* swaps a link for any gain, however small, so it may never converge */

	/* Not gossip, but a model in social/baseline.c. */
	enum {
		BASELINE_NONE,
		BASELINE_SYMPHONY,
		BASELINE_BAYEUX,
		BASELINE_OMEN,
		BASELINE_GOSSIPSUB
	} baseline;
};

/* NULL for an unknown name. */
const struct sim_overlay *sim_overlay_find(const char *name);
const char *sim_overlay_nearest(const char *name);

#endif
