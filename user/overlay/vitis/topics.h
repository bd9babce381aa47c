/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The state that all of Vitis works on: the table of topics, which owns them, and the lists of
 * those that need attention. vitis.h has a map of the folder.
 */
#ifndef OVERLAY_VITIS_TOPICS_H
#define OVERLAY_VITIS_TOPICS_H

#include <sys/queue.h>

#include "overlay/peers/node.h"
#include "overlay/vitis/edges.h"
#include "overlay/vitis/member_index.h"
#include "overlay/vitis/rules.h"

/* A topic that this node subscribes to, publishes on or relays. */
struct vitis_topic {
	u64 id;

	/*
	 * The gateway proposal of Algorithm 5. A gateway is known by the high bits of its distance
	 * from the topic's id. A member holds its own gateway, which is `hops` links away. A relay
	 * holds the least distance among the gateways whose lookups pass through it.
	 */
	u32 gateway;
	u8 hops;
	u16 profile;	    /* EDGE_MEMBER and EDGE_READY, or 0 if this node is no member */
	u8 interest;	    /* enum overlay_interest */
	u8 roles;	    /* enum overlay_role */
	u8 old_rounds;	    /* rounds since the parent last changed */
	u8 overlap_rounds;  /* rounds for which the new parent has worked beside the old one */
	bool site_exit;	    /* the lookups of this node's site leave the site, or end, here */
	bool border;	    /* see EDGE_BORDER */
	bool live;	    /* see overlay_is_live() */
	bool needed;	    /* this node has an interest in the topic, or a child */
	bool dirty;	    /* the topic is on the list `dirty` */
	bool review_queued; /* the topic is on the list `to_review` */
	bool in_review;	    /* the next update may replace a working parent with a better member */
	bool relink; /* the next update may also replace it with a link nearer the topic's id */
	bool awaits_overlap; /* the review is only for dropping an old parent, so it can wait */
	bool change_unsent;  /* the neighbours have yet to hear of a change in the proposal */
	bool stable_parent;  /* while the link in `parent_slot` works, others' changes can wait */
	bool on_detour;	     /* a child's lookup has come through here along a tunnel's path */
	bool route_current;  /* the route table agrees with the edges' `use` and the interest */
	u8 parent_slot;
	float rate;	    /* see overlay_set_rate() */
	struct edges edges; /* to parents, children, and neighbours that are members or borders */
	u64 version;	    /* grows along the profile's log; 0 if the topic is not in the log */
	TAILQ_ENTRY(vitis_topic) log;
};

/* What Vitis keeps for each link that is up, in `link->user`. */
struct vitis_link {
	struct vitis_topic *cursor; /* the first entry of the log that the neighbour still needs */
	u64 *queue; /* the ids of the topics whose edges to the neighbour are queued */
	u32 queue_head;
	u32 queue_len;
	u32 queue_size;
	u32 n_joins;	 /* topics on which either end is the other's parent */
	u32 n_topics;	 /* topics of which the neighbour is a member or a border */
	bool was_border; /* the neighbour has ever been a border of any topic */
};

struct topic_list {
	struct vitis_topic **topics;
	u32 count;
	u32 size;
};

struct vitis {
	struct node *node;
	struct route_table *routes;
	struct vitis_rules rules;
	struct map topics; /* by id */
	struct member_index members;
	TAILQ_HEAD(, vitis_topic) log; /* this node's profile, the latest change last */
	u64 version;		       /* of the log's latest entry */
	u32 n_members;		       /* topics of which this node is a member */
	bool regrouped;		       /* `links.regrouped` was set at some time in this round */
	bool own_known;		       /* `own` is up to date */
	struct topic_list own;	       /* see topics_own() */
	struct topic_list dirty;
	struct topic_list to_review;
	struct {
		u64 next_round; /* in which a friend request is due */
		u8 backoff;	/* friend requests in a row that have filled no empty place */
	} friends;
};

static inline struct link *edge_link(const struct vitis *vitis, const struct edge *edge)
{
	return vitis->node->links.slots[edge->slot];
}

/* Whether events may go to the neighbour, or a lookup end there, because it is a member. */
static inline bool edge_enters_cluster(const struct vitis *vitis, const struct edge *edge)
{
	return edge->theirs & EDGE_MEMBER && vitis->rules.clusters;
}

/* The member index also lists each topic's borders, under this key. */
static inline u64 border_key(u64 topic)
{
	return ~topic;
}

/* Adds a topic that is not in the table, with edges to its neighbouring members and borders. */
struct vitis_topic *topics_add(struct vitis *vitis, u64 id);

/* Finds a topic, or adds it for a child's sake. NULL if this node relays too many already. */
struct vitis_topic *topics_get_relayed(struct vitis *vitis, u64 id);

void topics_remove(struct vitis *vitis, struct vitis_topic *topic);
void topics_free(struct vitis *vitis);

/* The topics that this node has an interest in or is a member of. */
const struct topic_list *topics_own(struct vitis *vitis);

/* Has the topic updated in the overlay's next run. A parent that works will stay. */
void topic_mark_dirty(struct vitis *vitis, struct vitis_topic *topic);

/* Has the topic updated in the next round, when a better parent may replace one that works. */
void topic_review_later(struct vitis *vitis, struct vitis_topic *topic);

#endif
