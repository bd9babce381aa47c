/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Chooses a node's parent for a topic. That one choice is both the gateway election (Algorithm 5)
 * and a step of the lookup for the rendezvous node (section III-B).
 *
 * Each step to a parent lowers the gateway's distance from the topic's id, or else the hops to the
 * gateway, or else the node's own distance. So parents form no loop, and following them always
 * leads to the rendezvous node.
 */
#ifndef OVERLAY_VITIS_GATEWAY_H
#define OVERLAY_VITIS_GATEWAY_H

#include "overlay/vitis/topics.h"

/* What a node and its children need of a topic. */
struct path_demand {
	u32 gateway; /* the least that a child with a subscriber on its side has proposed */
	unsigned int children;
	unsigned int wanting; /* children with a subscriber on their side */
	unsigned int muted;   /* children that may be holding events back */
	bool member;	      /* this node subscribes, or a leaf of it does */
	bool wants;	      /* there is a subscriber here or on a child's side */
	bool site_wants;      /* the same, counting only children in this node's site */
	bool detour;	      /* a child's lookup is on a detour: see EDGE_DETOUR */
};

struct parent_choice {
	struct link *parent; /* NULL on the rendezvous node, or without a link to use */
	u32 gateway;	     /* with `hops`, this node's new proposal */
	u8 hops;
	bool detour;
};

/*
 * A lookup ends at a member whose gateway is nearer than this share of the distance of the lookup's
 * own gateway. A publisher's lookup has no gateway, and any member will do.
 */
static inline double gateway_stop_ratio(const struct vitis *vitis, const struct path_demand *demand)
{
	return demand->wants ? vitis->rules.stop_ratio : 1;
}

struct parent_choice gateway_choose(const struct vitis *vitis, const struct vitis_topic *topic,
				    const struct path_demand *demand);

#endif
