// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/paths.h"

#include <inttypes.h>

#include "overlay/ring/ring.h"
#include "overlay/ring/small_world.h"
#include "overlay/vitis/friends.h"
#include "overlay/vitis/gateway.h"
#include "overlay/vitis/profile.h"
#include "overlay/vitis/route.h"

/* An old parent is not kept for ever, even if no new one works. */
#define MAX_OLD_ROUNDS 20

#define REQUEST (EDGE_JOIN | EDGE_WANTS | EDGE_OLD | EDGE_DETOUR | EDGE_MUTED)
#define ANSWER (EDGE_ROOTED | EDGE_FED | EDGE_MUTE)

/* A neighbour that has said any of these has a use for this node's gateway proposal. */
#define FOLLOWS (EDGE_JOIN | EDGE_MEMBER | EDGE_ASKS)

/* The state of the path from this node to the rendezvous node. */
struct vitis_path {
	unsigned int answer; /* the parent's, or the rendezvous node's to itself */
	bool has_old;	     /* an old parent is still kept */
};

/*
 * Whether this node has told the child to send nothing (EDGE_MUTE), or the child says that a mute
 * still holds events back on its side (EDGE_MUTED).
 */
static bool holds_back(const struct edge *edge)
{
	return edge->mine & EDGE_MUTE || edge->theirs & EDGE_MUTED;
}

static struct path_demand gather_demand(const struct vitis *vitis, const struct vitis_topic *topic)
{
	struct path_demand demand = { .gateway = NO_GATEWAY };
	const struct edge *edge;

	demand.member = topic->interest == INTEREST_SUBSCRIBE;
	edges_for_each(&topic->edges, edge) {
		if (!(edge->theirs & EDGE_JOIN))
			continue;
		demand.children++;
		demand.muted += holds_back(edge);
		demand.detour |= !!(edge->theirs & EDGE_DETOUR);
		if (edge->theirs & EDGE_WANTS) {
			demand.wanting++;
			demand.gateway = MIN(demand.gateway, edge->gateway);
			demand.member |= edge_link(vitis, edge)->leaf;
			demand.site_wants |= link_is_local(vitis->node, edge_link(vitis, edge));
		}
	}
	demand.wants = demand.member || demand.wanting;
	demand.site_wants |= demand.member;
	return demand;
}

/* Replaces one part of what this node says on the edge, and sends the record if that is news. */
static void say(struct vitis *vitis, const struct vitis_topic *topic, struct edge *edge,
		unsigned int part, unsigned int flags)
{
	struct vitis_link *state = edge_link(vitis, edge)->user;

	flags |= edge->mine & ~part;
	if (flags == edge->mine)
		return;
	state->n_joins += (flags & EDGE_JOIN) - (edge->mine & EDGE_JOIN);
	edge->mine = flags;
	profile_queue(vitis, topic, edge);
}

static bool is_granted(unsigned int answer, const struct path_demand *demand)
{
	return answer & (demand->wants ? EDGE_FED : EDGE_ROOTED);
}

/* Whether any child other than this edge's neighbour holds events back. */
static bool others_hold_back(const struct edge *edge, const struct path_demand *demand)
{
	return demand->muted > (edge->theirs & EDGE_JOIN && holds_back(edge));
}

/*
 * What this node asks of a parent. A child's EDGE_MUTED is not passed to an old parent: old parents
 * may form a loop, in which the flag would go round for ever.
 */
static unsigned int request(const struct edge *edge, const struct path_demand *demand, bool old)
{
	bool muted = edge->theirs & EDGE_MUTE || (!old && others_hold_back(edge, demand));

	return EDGE_JOIN | (old ? EDGE_OLD : 0) | (demand->wants ? EDGE_WANTS : 0) |
	       (muted ? EDGE_MUTED : 0);
}

static bool keeps_old(const struct vitis *vitis, const struct vitis_topic *topic,
		      const struct edge *edge)
{
	/* A silent daemon's kernel may still be forwarding, for nodes that have not moved yet. */
	if (edge_link(vitis, edge)->suspect)
		return true;
	return edge->theirs & EDGE_ROOTED && topic->overlap_rounds < OVERLAP_ROUNDS &&
	       topic->old_rounds < MAX_OLD_ROUNDS;
}

/* Sends the request to the chosen parent, and keeps or leaves each earlier one. */
static struct vitis_path ask_parents(struct vitis *vitis, struct vitis_topic *topic,
				     const struct path_demand *demand,
				     const struct parent_choice *choice)
{
	struct vitis_path path = { 0 };
	struct edge *edge, *parent = NULL;

	edges_for_each(&topic->edges, edge) {
		if (choice->parent && edge->slot == choice->parent->slot)
			parent = edge;
		else if (edge_is_parent(edge))
			topic->old_rounds = topic->overlap_rounds = 0;
	}
	if (parent) {
		path.answer = parent->mine & EDGE_JOIN ? parent->theirs & ANSWER : 0;
		say(vitis, topic, parent, REQUEST,
		    request(parent, demand, false) | (choice->detour ? EDGE_DETOUR : 0));
	} else if (vitis->node->ring->settled && vitis->node->small_world->navigable) {
		/* This is the rendezvous node, where all answers start. */
		path.answer = ANSWER;
	}
	if (!is_granted(path.answer, demand))
		topic->overlap_rounds = 0;
	edges_for_each(&topic->edges, edge) {
		bool keep;

		if (edge == parent || !(edge->mine & EDGE_JOIN))
			continue;
		keep = topic->needed && keeps_old(vitis, topic, edge);
		say(vitis, topic, edge, REQUEST, keep ? request(edge, demand, true) : 0);
		path.has_old |= keep;
	}
	return path;
}

/*
 * A child is muted if there is no subscriber on this side of its edge. A mute is set only when the
 * child has confirmed that the last one is lifted, and lifted only when the child has confirmed it.
 * So holds_back() is never false while events are held back.
 */
static bool should_mute(const struct vitis *vitis, const struct edge *edge,
			const struct path_demand *demand, const struct vitis_path *path)
{
	bool told = edge->mine & EDGE_MUTE, reported = edge->theirs & EDGE_MUTED;
	bool wants = edge->theirs & EDGE_WANTS;

	if (told != reported)
		return told;

	/* A path with only publishers carries little, so muting it pays only between sites. */
	if (!wants && (!vitis->node->sites.several || edge_link(vitis, edge)->leaf))
		return false;
	return !demand->member && demand->wanting == wants && path->answer & EDGE_MUTE &&
	       !path->has_old && vitis->rules.mutes_paths;
}

/*
 * EDGE_ROOTED and EDGE_FED are not taken back for as long as the child asks for them. Otherwise
 * each repair near the rendezvous node would send records through the whole tree.
 */
static void answer_children(struct vitis *vitis, const struct vitis_topic *topic,
			    const struct path_demand *demand, const struct vitis_path *path)
{
	struct edge *edge;

	edges_for_each(&topic->edges, edge) {
		unsigned int answer = edge->mine & (EDGE_ROOTED | EDGE_FED);

		if (!(edge->theirs & EDGE_JOIN))
			continue;
		answer |= path->answer & EDGE_ROOTED;
		if (edge->theirs & EDGE_WANTS && !others_hold_back(edge, demand))
			answer |= path->answer & EDGE_FED;
		if (should_mute(vitis, edge, demand, path))
			answer |= EDGE_MUTE;
		say(vitis, topic, edge, ANSWER, answer);
	}
}

/* A lookup can end at a member only if it knows that member's gateway. */
static void ask_members(struct vitis *vitis, const struct vitis_topic *topic,
			const struct path_demand *demand)
{
	bool asks = topic->needed && (!demand->member || vitis->node->sites.slow) &&
		    gateway_stop_ratio(vitis, demand) > 0;
	struct edge *edge;

	edges_for_each(&topic->edges, edge)
		say(vitis, topic, edge, EDGE_ASKS,
		    asks && edge->theirs & EDGE_MEMBER ? EDGE_ASKS : 0);
}

/* Whether this node's proposal changes so that a parent or a child may have to choose again. */
static bool is_urgent(const struct vitis_topic *topic, u16 profile,
		      const struct parent_choice *choice)
{
	if ((profile ^ topic->profile) & EDGE_MEMBER)
		return true;
	if (!profile)
		return choice->gateway < topic->gateway;
	return choice->gateway > topic->gateway ||
	       (choice->gateway == topic->gateway && choice->hops > topic->hops);
}

/* Sends the record to the parents, and to the neighbours that have said one of the flags. */
static void tell(struct vitis *vitis, const struct vitis_topic *topic, unsigned int flags)
{
	struct edge *edge;

	edges_for_each(&topic->edges, edge) {
		if (edge->mine & EDGE_JOIN ||
		    (topic->version && edge->theirs & flags && !edge_link(vitis, edge)->leaf))
			profile_queue(vitis, topic, edge);
	}
}

/* Stores the new proposal. An urgent change is sent at once, and others at the next review. */
static void announce(struct vitis *vitis, struct vitis_topic *topic, u16 profile,
		     const struct parent_choice *choice)
{
	bool membership = (profile ^ topic->profile) & EDGE_MEMBER;
	bool moved = topic->gateway != choice->gateway;
	bool urgent = is_urgent(topic, profile, choice);

	topic->change_unsent |= moved || profile != topic->profile || topic->hops != choice->hops;
	topic->profile = profile;
	topic->gateway = choice->gateway;
	topic->hops = choice->hops;
	if (membership) {
		vitis->n_members += profile ? 1 : -1;
		vitis->own_known = false;
		friends_reset_backoff(vitis);
		profile_publish(vitis, topic);
	}
	if (urgent)
		tell(vitis, topic, profile && moved ? FOLLOWS : EDGE_JOIN);
	if (topic->change_unsent && topic->in_review) {
		tell(vitis, topic, profile ? FOLLOWS : 0);
		topic->change_unsent = false;
	}
}

/* A site's lookups meet at one node before they leave it. That node may be its border. */
static void announce_border(struct vitis *vitis, struct vitis_topic *topic,
			    const struct path_demand *demand, const struct parent_choice *choice)
{
	const struct node *node = vitis->node;
	bool border;

	topic->site_exit = node->sites.several && !node->sites.slow && topic->needed &&
			   node->small_world->navigable &&
			   (!choice->parent || link_class(node, choice->parent) != HOP_LOCAL);
	border = topic->site_exit && demand->site_wants;
	if (border == topic->border)
		return;
	topic->border = border;
	profile_publish(vitis, topic);
}

static u8 roles(const struct vitis *vitis, const struct vitis_topic *topic,
		const struct path_demand *demand, const struct parent_choice *choice)
{
	u8 own = (topic->interest == INTEREST_SUBSCRIBE ? ROLE_SUBSCRIBER : 0) |
		 (topic->interest == INTEREST_PUBLISH ? ROLE_PUBLISHER : 0);

	if (vitis->node->config.leaf || !topic->needed)
		return own;
	return own | (demand->member && !choice->hops ? ROLE_GATEWAY : 0) |
	       (demand->children && !(own & ROLE_SUBSCRIBER) ? ROLE_RELAY : 0) |
	       (choice->parent ? 0 : ROLE_RENDEZVOUS);
}

void paths_update(struct vitis *vitis, struct vitis_topic *topic)
{
	struct path_demand demand = gather_demand(vitis, topic);
	struct parent_choice choice = { .gateway = NO_GATEWAY };
	struct vitis_path path;
	u8 former_roles = topic->roles;
	u16 profile = 0;
	bool fed;

	topic->needed = topic->interest || demand.children;

	/*
	 * Stay on a detour after the child that began it has left. That child may only have been
	 * carrying this node's own lookup, and going back to the old choice would start a cycle.
	 */
	demand.detour |=
		topic->on_detour && topic->needed && relay_is_carrying(&vitis->node->relay);
	topic->on_detour = demand.detour;
	if (topic->needed)
		choice = gateway_choose(vitis, topic, &demand);
	if (choice.parent && !edge_is_parent(edges_get(&topic->edges, choice.parent->slot)))
		node_trace(vitis->node, &choice.parent->contact,
			   "is the parent on topic %016" PRIx64, topic->id);
	path = ask_parents(vitis, topic, &demand, &choice);
	answer_children(vitis, topic, &demand, &path);
	ask_members(vitis, topic, &demand);
	topic->stable_parent = choice.parent && !choice.detour &&
			       link_class(vitis->node, choice.parent) == HOP_LOCAL;
	topic->parent_slot = choice.parent ? choice.parent->slot : 0;

	fed = path.answer & EDGE_FED && !demand.muted;
	if (demand.member && !vitis->node->config.leaf)
		profile = topic->profile | EDGE_MEMBER | (fed ? EDGE_READY : 0);
	announce(vitis, topic, profile, &choice);
	announce_border(vitis, topic, &demand, &choice);
	route_write(vitis, topic);
	topic->roles = roles(vitis, topic, &demand, &choice);
	if (topic->roles & ~former_roles & ROLE_RENDEZVOUS)
		node_trace(vitis->node, NULL, "topic %016" PRIx64 ": this is its rendezvous node",
			   topic->id);
	topic->in_review = topic->relink = false;
	if (topic->change_unsent && topic->needed) {
		topic_review_later(vitis, topic);
	} else if (path.has_old && !topic->review_queued) {
		topic_review_later(vitis, topic);
		topic->awaits_overlap = is_granted(path.answer, &demand);
	}

	if (topic->interest && !topic->live &&
	    (topic->interest == INTEREST_SUBSCRIBE ? fed : path.answer & EDGE_ROOTED)) {
		topic->live = true;
		vitis->node->ops.live(vitis->node->ctx, topic->id);
	}
}
