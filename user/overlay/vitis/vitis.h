/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Topics, after "Vitis: A Gossip-based Hybrid Overlay for Internet-scale Publish/Subscribe Enabling
 * Rendezvous Routing in Unstructured Overlay Networks" by Rahimian, Girdzijauskas, Payberah and
 * Haridi. This is what its parts share: vitis.c owns the topics, profile.c exchanges them with the
 * neighbours, gateway.c picks each one's parent, paths.c joins the parents into a tree, route.c
 * writes the routes, and friends.c picks links from what search.c finds.
 */
#ifndef OVERLAY_VITIS_VITIS_H
#define OVERLAY_VITIS_VITIS_H

#include <sys/queue.h>

#include "base/routes.h"
#include "overlay/peers/node.h"
#include "overlay/vitis/edges.h"
#include "overlay/vitis/roster.h"

/* An old parent is kept for two whole rounds beside a new one that works. */
#define OVERLAP_ROUNDS 3

/* A topic that this node has an interest in or relays. */
struct topic {
	u64 id;

	/*
	 * The high bits of the distance from the topic's id to the gateway: a member's own gateway,
	 * `hops` links away, or the nearest of those whose lookups pass through a relay.
	 */
	u32 gateway;
	u8 hops;
	u16 profile; /* EDGE_MEMBER and EDGE_READY */
	u8 interest;
	u8 roles;
	u8 old_rounds;	   /* for which it has had an old parent */
	u8 overlap_rounds; /* of those, since the new parent works */
	bool way_out;	   /* its site's lookups end here */
	bool border;	   /* see EDGE_BORDER */
	bool live;
	bool needed;
	bool dirty;
	bool watched;
	bool review;	/* a better parent may replace one that works, which is once a round */
	bool relink;	/* and so may a link that is nearer the topic's id */
	bool waits;	/* it is watched only to see the old parent's time out */
	bool untold;	/* those who follow its gateway have yet to hear of a change */
	bool steady;	/* it has one parent, in `parent_slot`, whose failure alone is urgent */
	bool on_detour; /* a child's lookup has come through here along a tunnel's path */
	bool routed;	/* the route is as the edges' `use` and the interest say */
	u8 parent_slot;
	float rate;
	struct edges edges; /* with the members and borders among the neighbours, its parents and
			       children */
	u64 version;	    /* its place in the log, or 0 */
	TAILQ_ENTRY(topic) log;
};

/* What goes with each link that is up. */
struct neighbour {
	struct topic *cursor; /* the first entry of the log that it has not been sent */
	u64 *queue;	      /* the topics of its queued edges */
	u32 queue_head;
	u32 queue_len;
	u32 queue_size;
	u32 n_joins;	 /* of its topics and this node's that go through the other */
	u32 n_topics;	 /* that it is a member or a border of */
	bool was_border; /* of any topic */
};

struct topic_list {
	struct topic **topics;
	u32 count;
	u32 size;
};

struct friends {
	u64 next_round;
	u8 vain_requests;
};

struct vitis {
	struct node *node;
	struct route_table *routes;
	struct map topics;
	struct roster roster;
	TAILQ_HEAD(, topic) log; /* the profile, in the order of its last changes */
	u64 version;
	u32 n_members;
	bool regrouped;	       /* as the links were at some time in this round */
	struct topic_list own; /* those with an interest or a profile, while `own_known` */
	bool own_known;
	struct topic_list dirty;
	struct topic_list watched; /* those to be looked at again next round */
	struct friends friends;
};

static inline struct link *edge_link(const struct vitis *vitis, const struct edge *edge)
{
	return vitis->node->links.slots[edge->slot];
}

static inline struct neighbour *edge_neighbour(const struct vitis *vitis, const struct edge *edge)
{
	return edge_link(vitis, edge)->user;
}

/* What the roster lists a topic's borders under. */
static inline u64 border_key(u64 topic)
{
	return ~topic;
}

static inline bool edge_is_parent(const struct edge *edge)
{
	return (edge->mine & (EDGE_JOIN | EDGE_OLD)) == EDGE_JOIN;
}

void vitis_init(struct vitis *vitis, struct node *node, struct route_table *routes);
void vitis_free(struct vitis *vitis);
void vitis_set_interest(struct vitis *vitis, u64 id, enum overlay_interest interest);

/* Finds the topic, or makes it for a child's sake. NULL at the bound. */
struct topic *vitis_relay(struct vitis *vitis, u64 id);

/* These have the topic's paths worked out again: in this run, and with a review next round. */
void vitis_touch(struct vitis *vitis, struct topic *topic);
void vitis_watch(struct vitis *vitis, struct topic *topic);

/* The topics that this node has an interest in or is a member of. */
const struct topic_list *vitis_own_topics(struct vitis *vitis);

void vitis_update(struct vitis *vitis);
void vitis_round(struct vitis *vitis);

extern const struct link_user profile_link_user;

/* Has the edge sent to its neighbour, ahead of the rest of the profile. */
void profile_queue(struct vitis *vitis, const struct topic *topic, struct edge *edge);

/* Has the topic sent to all neighbours. */
void profile_publish(struct vitis *vitis, struct topic *topic);

/* Takes a former member out of the log. False while some neighbour has yet to hear. */
bool profile_retract(struct vitis *vitis, struct topic *topic);

/* What a node and those behind it ask of a topic. */
struct demand {
	u32 gateway; /* the nearest one behind it */
	unsigned int children;
	unsigned int wanting; /* children with a subscriber on their side */
	unsigned int muted;   /* children that may be holding data back */
	bool member;
	bool wants;
	bool site_wants; /* for a subscriber in this node's site */
	bool detour;
};

struct choice {
	struct link *parent; /* NULL on the rendezvous node, and on a leaf without a parent */
	u32 gateway;
	u8 hops;
	bool detour;
};

struct choice gateway_choose(const struct vitis *vitis, const struct topic *topic,
			     struct edge_span span, const struct demand *demand);

/* Brings the topic's edges, profile and route in line with what the neighbours have said. */
void paths_update(struct vitis *vitis, struct topic *topic);

/* Gives the route table the next hops that the topic's edges call for. */
void route_write(struct vitis *vitis, struct topic *topic);

/* The node's topics have changed, so it is worth looking for friends again. */
void friends_rouse(struct vitis *vitis);
void friends_round(struct vitis *vitis);
bool friends_receive_request(struct node *node, const struct contact *from, struct decoder *d);
bool friends_receive_offer(struct node *node, const struct contact *from, struct decoder *d);

#endif
