/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Overlays that flood each topic over a mesh of its members, with no relays and no bound on a
 * node's links. They are built at once from all subscriptions. A feed's owner is a member of it.
 */
#ifndef SIM_SOCIAL_MESHES_H
#define SIM_SOCIAL_MESHES_H

#include "base/map.h"
#include "sim/social/census.h"

/* One node in one topic's mesh. */
struct mesh_member {
	u32 node;
	u32 topic;
	u32 component; /* a member that it is connected to, or itself: a union-find forest */
	u32 reached;   /* by the last flood that has come to it */
	u32 n_peers;
	u32 *peers; /* members of the same topic */
};

struct meshes {
	const struct workload *w;
	struct mesh_member *members; /* topic by topic */
	u32 *starts;		     /* of each topic's members, and the end of the last's */
	struct map links;	     /* the pairs of nodes that are peers in any mesh */
	u32 *degrees;		     /* by node */
	u32 floods;
};

/* GossipSub's meshes with D = 6. Each topic's is drawn without regard to the others. */
void meshes_make_gossipsub(struct meshes *m, const struct workload *w, struct rng *rng);

/* A topic-connected overlay with few links, as OMen (Chen, Vitenberg and Jacobsen) keeps one. */
void meshes_make_omen(struct meshes *m, const struct workload *w);
void meshes_free(struct meshes *m);

/* Fills in the tree of first copies, and returns how many copies are sent in all. */
u64 meshes_flood(struct meshes *m, u32 topic, u32 publisher, struct census_tree *tree);

#endif
