// SPDX-License-Identifier: BSD-2-Clause
/*
 * Relay paths (sections III-B and III-C). Requests go from child to parent and answers
 * come back from the rendezvous node, each once the route that it speaks for is written.
 */
#include <inttypes.h>

#include "overlay/ring/ring.h"
#include "overlay/ring/small_world.h"
#include "overlay/vitis/vitis.h"

/* An old parent is not kept for ever, even if no new one works. */
#define MAX_OLD_ROUNDS 20

#define REQUEST (EDGE_JOIN | EDGE_WANTS | EDGE_OLD | EDGE_DETOUR | EDGE_MUTED)
#define ANSWER (EDGE_ROOTED | EDGE_FED | EDGE_MUTE)
#define FOLLOWS (EDGE_JOIN | EDGE_MEMBER | EDGE_ASKS)

/* How the way to the rendezvous node stands. */
struct supply {
	unsigned int answer; /* the parent's, or the rendezvous node's to itself */
	bool has_old;
};

static bool holds_back(const struct edge *edge)
{
	return edge->mine & EDGE_MUTE || edge->theirs & EDGE_MUTED;
}

static struct demand survey(const struct vitis *vitis, const struct topic *topic,
			    struct edge_span span)
{
	struct demand demand = { .gateway = NO_GATEWAY };
	const struct edge *edge;

	demand.member = topic->interest == INTEREST_SUBSCRIBE;
	span_for_each(span, edge) {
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

static void say(struct vitis *vitis, const struct topic *topic, struct edge *edge,
		unsigned int part, unsigned int flags)
{
	flags |= edge->mine & ~part;
	if (flags == edge->mine)
		return;
	edge_neighbour(vitis, edge)->n_joins += (flags & EDGE_JOIN) - (edge->mine & EDGE_JOIN);
	edge->mine = flags;
	profile_queue(vitis, topic, edge);
}

static bool is_granted(unsigned int answer, const struct demand *demand)
{
	return answer & (demand->wants ? EDGE_FED : EDGE_ROOTED);
}

static bool others_hold_back(const struct edge *edge, const struct demand *demand)
{
	return demand->muted > (edge->theirs & EDGE_JOIN && holds_back(edge));
}

/* Old parents may form loops, in which a report that was passed on would never clear. */
static unsigned int request(const struct edge *edge, const struct demand *demand, bool old)
{
	bool muted = edge->theirs & EDGE_MUTE || (!old && others_hold_back(edge, demand));

	return EDGE_JOIN | (old ? EDGE_OLD : 0) | (demand->wants ? EDGE_WANTS : 0) |
	       (muted ? EDGE_MUTED : 0);
}

static bool keeps_old(const struct vitis *vitis, const struct topic *topic, const struct edge *edge)
{
	/* Its kernel may well be forwarding still, for others who have not moved yet. */
	if (edge_link(vitis, edge)->suspect)
		return true;
	return edge->theirs & EDGE_ROOTED && topic->overlap_rounds < OVERLAP_ROUNDS &&
	       topic->old_rounds < MAX_OLD_ROUNDS;
}

static struct supply ask_parents(struct vitis *vitis, struct topic *topic, struct edge_span span,
				 const struct demand *demand, const struct choice *choice)
{
	struct supply supply = { 0 };
	struct edge *edge, *parent = NULL;

	span_for_each(span, edge) {
		if (choice->parent && edge->slot == choice->parent->slot)
			parent = edge;
		else if (edge_is_parent(edge))
			topic->old_rounds = topic->overlap_rounds = 0;
	}
	if (parent) {
		supply.answer = parent->mine & EDGE_JOIN ? parent->theirs & ANSWER : 0;
		say(vitis, topic, parent, REQUEST,
		    request(parent, demand, false) | (choice->detour ? EDGE_DETOUR : 0));
	} else if (!choice->parent) {
		supply.answer = vitis->node->ring->settled && vitis->node->small_world->navigable
					? ANSWER
					: 0;
	}
	if (!is_granted(supply.answer, demand))
		topic->overlap_rounds = 0;
	span_for_each(span, edge) {
		bool keep;

		if (edge == parent || !(edge->mine & EDGE_JOIN))
			continue;
		keep = topic->needed && keeps_old(vitis, topic, edge);
		say(vitis, topic, edge, REQUEST, keep ? request(edge, demand, true) : 0);
		supply.has_old |= keep;
	}
	return supply;
}

/*
 * A mute is set only when the child has reported the last one lifted, and lifted only when the
 * child has reported it set. So holds_back() is never false while data is held back.
 */
static bool should_mute(const struct vitis *vitis, const struct edge *edge,
			const struct demand *demand, const struct supply *supply)
{
	bool told = edge->mine & EDGE_MUTE, reported = edge->theirs & EDGE_MUTED;
	bool wants = edge->theirs & EDGE_WANTS;

	if (told != reported)
		return told;

	/* A publisher's path carries little until it is wanted, which matters only between sites.
	 */
	if (!wants && (!vitis->node->sites.several || edge_link(vitis, edge)->leaf))
		return false;
	return !demand->member && demand->wanting == wants && supply->answer & EDGE_MUTE &&
	       !supply->has_old && !vitis->node->config.rules.unpruned_paths;
}

/* A grant stands while it is asked for: a repair further up is no news for the whole tree. */
static void answer_children(struct vitis *vitis, const struct topic *topic, struct edge_span span,
			    const struct demand *demand, const struct supply *supply)
{
	struct edge *edge;

	span_for_each(span, edge) {
		unsigned int answer = edge->mine & (EDGE_ROOTED | EDGE_FED);

		if (!(edge->theirs & EDGE_JOIN))
			continue;
		answer |= supply->answer & EDGE_ROOTED;
		if (edge->theirs & EDGE_WANTS && !others_hold_back(edge, demand))
			answer |= supply->answer & EDGE_FED;
		if (should_mute(vitis, edge, demand, supply))
			answer |= EDGE_MUTE;
		say(vitis, topic, edge, ANSWER, answer);
	}
}

/* A lookup can end at a member only if it knows that member's gateway. */
static void ask_members(struct vitis *vitis, const struct topic *topic, struct edge_span span,
			const struct demand *demand)
{
	bool asks = topic->needed && (!demand->member || vitis->node->sites.slow) &&
		    (!vitis->node->config.rules.full_lookups || !demand->wants);
	struct edge *edge;

	span_for_each(span, edge)
		say(vitis, topic, edge, EDGE_ASKS,
		    asks && edge->theirs & EDGE_MEMBER ? EDGE_ASKS : 0);
}

/* Whether the neighbours on the tree may have a parent that no longer leads the right way. */
static bool is_urgent(const struct topic *topic, u16 profile, const struct choice *choice)
{
	if ((profile ^ topic->profile) & EDGE_MEMBER)
		return true;
	if (!profile)
		return choice->gateway < topic->gateway;
	return choice->gateway > topic->gateway ||
	       (choice->gateway == topic->gateway && choice->hops > topic->hops);
}

static void tell(struct vitis *vitis, const struct topic *topic, struct edge_span span,
		 unsigned int those_who_say)
{
	struct edge *edge;

	span_for_each(span, edge) {
		if (edge->mine & EDGE_JOIN || (topic->version && edge->theirs & those_who_say &&
					       !edge_link(vitis, edge)->leaf))
			profile_queue(vitis, topic, edge);
	}
}

/* Bad news goes out at once. Good news goes each round to those who have a use for it. */
static void announce(struct vitis *vitis, struct topic *topic, struct edge_span span, u16 profile,
		     const struct choice *choice)
{
	bool membership = (profile ^ topic->profile) & EDGE_MEMBER;
	bool moved = topic->gateway != choice->gateway;
	bool urgent = is_urgent(topic, profile, choice);

	topic->untold |= moved || profile != topic->profile || topic->hops != choice->hops;
	topic->profile = profile;
	topic->gateway = choice->gateway;
	topic->hops = choice->hops;
	if (membership) {
		vitis->n_members += profile ? 1 : -1;
		vitis->own_known = false;
		friends_rouse(vitis);
		profile_publish(vitis, topic);
	}
	if (urgent)
		tell(vitis, topic, span, profile && moved ? FOLLOWS : EDGE_JOIN);
	if (topic->untold && topic->review) {
		tell(vitis, topic, span, profile ? FOLLOWS : 0);
		topic->untold = false;
	}
}

/* The lookups of a site meet at one node before they leave it. */
static void announce_border(struct vitis *vitis, struct topic *topic, const struct demand *demand,
			    const struct choice *choice)
{
	const struct node *node = vitis->node;
	bool border;

	topic->way_out = node->sites.several && !node->sites.slow && topic->needed &&
			 node->small_world->navigable &&
			 (!choice->parent || link_class(node, choice->parent) != HOP_LOCAL);
	border = topic->way_out && demand->site_wants;
	if (border == topic->border)
		return;
	topic->border = border;
	profile_publish(vitis, topic);
}

static u8 roles(const struct vitis *vitis, const struct topic *topic, const struct demand *demand,
		const struct choice *choice)
{
	u8 own = (topic->interest == INTEREST_SUBSCRIBE ? ROLE_SUBSCRIBER : 0) |
		 (topic->interest == INTEREST_PUBLISH ? ROLE_PUBLISHER : 0);

	if (vitis->node->config.leaf || !topic->needed)
		return own;
	return own | (demand->member && !choice->hops ? ROLE_GATEWAY : 0) |
	       (demand->children && !(own & ROLE_SUBSCRIBER) ? ROLE_RELAY : 0) |
	       (choice->parent ? 0 : ROLE_RENDEZVOUS);
}

void paths_update(struct vitis *vitis, struct topic *topic)
{
	struct edge_span span = edges_span(&topic->edges);
	struct demand demand = survey(vitis, topic, span);
	struct choice choice = { .gateway = NO_GATEWAY };
	struct supply supply;
	u8 former_roles = topic->roles;
	u16 profile = 0;
	bool fed;

	topic->needed = topic->interest || demand.children;

	/*
	 * The child on a detour may be there only for this node's own lookup. It leaves once this
	 * node has turned round, and the two would start again if this node then turned back.
	 */
	demand.detour |=
		topic->on_detour && topic->needed && relay_is_carrying(&vitis->node->relay);
	topic->on_detour = demand.detour;
	if (topic->needed)
		choice = gateway_choose(vitis, topic, span, &demand);
	if (choice.parent && !edges_find(&topic->edges, choice.parent->slot)) {
		edges_add(&topic->edges, choice.parent->slot);
		span = edges_span(&topic->edges);
	}
	if (choice.parent && !edge_is_parent(edges_find(&topic->edges, choice.parent->slot)))
		node_trace(vitis->node, &choice.parent->contact,
			   "is the parent on topic %016" PRIx64, topic->id);
	supply = ask_parents(vitis, topic, span, &demand, &choice);
	answer_children(vitis, topic, span, &demand, &supply);
	ask_members(vitis, topic, span, &demand);
	topic->steady = choice.parent && !choice.detour &&
			link_class(vitis->node, choice.parent) == HOP_LOCAL;
	topic->parent_slot = choice.parent ? choice.parent->slot : 0;

	fed = supply.answer & EDGE_FED && !demand.muted;
	if (demand.member && !vitis->node->config.leaf)
		profile = topic->profile | EDGE_MEMBER | (fed ? EDGE_READY : 0);
	announce(vitis, topic, span, profile, &choice);
	announce_border(vitis, topic, &demand, &choice);
	route_write(vitis, topic);
	topic->roles = roles(vitis, topic, &demand, &choice);
	if (topic->roles & ~former_roles & ROLE_RENDEZVOUS)
		node_trace(vitis->node, NULL, "topic %016" PRIx64 ": this is its rendezvous node",
			   topic->id);
	topic->review = topic->relink = false;
	if (topic->untold && topic->needed) {
		vitis_watch(vitis, topic);
	} else if (supply.has_old && !topic->watched) {
		vitis_watch(vitis, topic);
		topic->waits = is_granted(supply.answer, &demand);
	}

	if (topic->interest && !topic->live &&
	    (topic->interest == INTEREST_SUBSCRIBE ? fed : supply.answer & EDGE_ROOTED)) {
		topic->live = true;
		vitis->node->ops.live(vitis->node->ctx, topic->id);
	}
}
