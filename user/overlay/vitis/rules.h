/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The points at which the daemon departs from the paper, as parameters. vitis.c has the daemon's
 * values. Only a simulation changes them, to run the published algorithm and its baselines.
 */
#ifndef OVERLAY_VITIS_RULES_H
#define OVERLAY_VITIS_RULES_H

#include "base/routes.h"

struct vitis;

struct vitis_rules {
	/* Looks for better friends. It is called once a round. */
	void (*friends_round)(struct vitis *vitis);

	/* The paper's d: a member is fewer hops than this from its gateway. */
	unsigned int gateway_hops;

	/* Each further hop along a chain of members needs a gateway so many times nearer. */
	unsigned int chain_factor;

	/* The parent may be so many hops farther from the gateway than another member is. */
	unsigned int parent_slack_hops;

	/*
	 * A subscriber's lookup ends at a member whose gateway is nearer the topic's id than this
	 * share of its own gateway's distance. With 0 it always goes on to the rendezvous node.
	 */
	double stop_ratio;

	/*
	 * Which datagrams go to a neighbouring member that is neither parent nor child: with
	 * HOP_SPARE only repairs and busy streams, and with HOP_TREE all, as in the paper's flood.
	 */
	enum hop_use member_use;

	bool clusters; /* neighbours exchange profiles, and members pass events to each other */
	bool relays_serve_members; /* a relay or publisher has neighbouring members in its route */
	bool mutes_paths;	   /* no events go up a relay path that leads to no subscriber */
};

#endif
