/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The points at which the daemon departs from the paper, as parameters. vitis.c has the daemon's
 * values. Only a simulation changes them, to run the published algorithm and its baselines.
 */
#ifndef OVERLAY_VITIS_RULES_H
#define OVERLAY_VITIS_RULES_H

#include "base/routes.h"

struct friend_request;
struct topic_match;

/* A rule for choosing friends: the paper's preference function (section III-A2). */
struct friend_rule {
	/* How much the requesting node wants one more friend on topic i of its request. Above 0. */
	double (*worth)(const struct friend_request *request, unsigned int i);

	/*
	 * What a new friend with these topics would bring, counted in topics of mean weight. The
	 * nodes that a request visits call it too. For them the request's `weights` are the
	 * origin's worth(), scaled to a byte, and its `covers` are 0.
	 */
	double (*utility)(const struct friend_request *request, const struct topic_match *match);

	/* What the node would lose with a friend that it has, in the same unit. */
	double (*loss)(const struct friend_request *request, const struct topic_match *match);

	/* Whether a friend request sets out along a topic's tree, or to a random neighbour. */
	bool follows_trees;
};

extern const struct friend_rule friends_by_coverage;

struct vitis_rules {
	const struct friend_rule *friends;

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
