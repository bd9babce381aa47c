// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/ring/ring.h"

#include "overlay/peers/admission.h"
#include "overlay/peers/node.h"
#include "overlay/ring/names.h"
#include "overlay/ring/small_world.h"

#define NEARBY_PER_SIDE 2
#define TELL_ROUNDS 8	/* between two NEARBY messages to the ring neighbours */
#define CHECK_ROUNDS 32 /* between two searches for another ring */
#define CANDIDATE_ROUNDS (2 * TELL_ROUNDS + DEAD_ROUNDS) /* until a candidate is forgotten */

/* The longest wait for neighbours to agree. They never will if one has no room for the other. */
#define AGREE_ROUNDS (SUSPECT_ROUNDS + 1)

/* Time for paths to arrive by a detour, even if records are lost on several links in a row. */
#define DETOUR_ROUNDS 2

static void add_candidate(struct node *node, enum side side, const struct contact *contact)
{
	struct ring_candidate *list = node->ring->candidates[side];
	u64 offset = ring_offset(contact->id, node->self.id, side);
	unsigned int at = 0;

	while (at < RING_CANDIDATES && list[at].contact.epoch &&
	       list[at].contact.epoch != contact->epoch &&
	       ring_offset(list[at].contact.id, node->self.id, side) <= offset)
		at++;
	if (at == RING_CANDIDATES || links_is_held_down(node, contact->epoch))
		return;
	if (list[at].contact.epoch != contact->epoch) {
		memmove(&list[at + 1], &list[at], (RING_CANDIDATES - 1 - at) * sizeof(*list));
		node->links.changed = true;
		node_wake(node);
	}
	list[at] = (struct ring_candidate){ *contact, node->now_us };
}

static void consider(struct node *node, const struct contact *contact)
{
	if (contact->epoch == node->self.epoch)
		return;
	if (contact->id == node->self.id) {
		names_challenge(node, contact);
		return;
	}
	add_candidate(node, BEFORE, contact);
	add_candidate(node, AFTER, contact);
}

static bool is_nearer_than_neighbour(const struct node *node, u64 id, enum side side)
{
	const struct contact *neighbour = &node->ring->neighbour[side];

	return !neighbour->epoch || ring_offset(id, node->self.id, side) <=
					    ring_offset(neighbour->id, node->self.id, side);
}

/*
 * Considers a node that was heard of through the nodes in `waypoints`. If it cannot be reached
 * directly, a tunnel to it will go through those nodes.
 */
static void consider_via(struct node *node, const struct contact *contact,
			 const struct waypoints *waypoints)
{
	const struct link *link = links_find(&node->links, contact->epoch);

	if (contact->id != node->self.id && !(link && link_is_sound(link)) &&
	    (is_nearer_than_neighbour(node, contact->id, BEFORE) ||
	     is_nearer_than_neighbour(node, contact->id, AFTER))) {
		reach_set_waypoints(node, contact, waypoints);
		links_end_hold_down(node, contact->epoch);
	}
	consider(node, contact);
}

static void forget_stale_candidates(struct node *node, struct ring_candidate *list)
{
	unsigned int kept = 0;

	for (unsigned int i = 0; i < RING_CANDIDATES; i++) {
		if (!rounds_past(node, list[i].heard_us, CANDIDATE_ROUNDS) &&
		    !links_is_held_down(node, list[i].contact.epoch))
			list[kept++] = list[i];
	}
	memset(&list[kept], 0, (RING_CANDIDATES - kept) * sizeof(*list));
}

/* Only neighbours that answer are named, and no candidates, so a dead node is soon forgotten. */
static void put_nearest(const struct node *node, struct encoder *e, const struct contact *to,
			enum side side)
{
	const struct link *nearest[NEARBY_PER_SIDE] = { NULL };
	const struct link *link;

	links_for_each(&node->links, link) {
		if (!link_is_sound(link) || link->contact.epoch == to->epoch)
			continue;
		for (unsigned int i = 0; link && i < NEARBY_PER_SIDE; i++) {
			const struct link *held = nearest[i];

			if (!held || ring_offset(link->contact.id, to->id, side) <
					     ring_offset(held->contact.id, to->id, side)) {
				nearest[i] = link;
				link = held;
			}
		}
	}
	for (unsigned int i = 0; i < NEARBY_PER_SIDE && nearest[i]; i++)
		put_contact(e, &nearest[i]->contact);
}

static void send_nearby(struct node *node, const struct contact *to, u8 tag)
{
	MESSAGE(msg, MSG_NEARBY);

	put_u8(&msg, tag);
	if (!tag) {
		size_t list = begin_list(&msg);

		put_nearest(node, &msg, to, BEFORE);
		put_nearest(node, &msg, to, AFTER);
		end_list(&msg, list);
	}
	node_send(node, to, &msg);
}

void ring_tell(struct node *node, const struct contact *to)
{
	send_nearby(node, to, 0);
}

bool ring_receive_nearby(struct node *node, const struct contact *from, struct decoder *d)
{
	struct contact contacts[2 * NEARBY_PER_SIDE];
	u8 tag = get_u8(d);
	unsigned int n = 0;

	enter_list(d);
	while (d->left && n < ARRAY_SIZE(contacts))
		get_contact(d, &contacts[n++], from);
	if (!decoder_done(d))
		return false;
	consider(node, from);
	for (unsigned int i = 0; i < n; i++)
		consider_via(node, &contacts[i], &(struct waypoints){ .first = *from });
	if (tag)
		small_world_found(node, tag, from);
	return true;
}

bool ring_receive_find(struct node *node, const struct contact *from, struct decoder *d)
{
	struct ring_find find;

	if (!get_find(d, &find, from))
		return false;
	if (ring_forward_find(node, &find, from))
		return true;
	send_nearby(node, &find.origin, find.tag);
	if (find.tag || !find.hops)
		consider(node, &find.origin);
	else
		consider_via(node, &find.origin, &find.back);
	return true;
}

bool ring_receive_samples(struct node *node, const struct contact *from, struct decoder *d)
{
	struct sampled sampled;

	if (!sampling_receive(node, from, d, &sampled))
		return false;
	for (unsigned int i = 0; i < sampled.count && !node->ring->agreed; i++) {
		if (sampled.samples[i].contact.id != node->self.id)
			consider(node, &sampled.samples[i].contact);
	}
	consider(node, from);
	if (sampled.was_lost)
		ring_join(node, from);
	return true;
}

/* Opens a link to the nearest candidate. If that link is late, the next one is tried as well. */
static void try_candidates(struct node *node, enum side side, u64 least)
{
	for (unsigned int i = 0; i < RING_CANDIDATES; i++) {
		const struct contact *contact = &node->ring->candidates[side][i].contact;
		struct link *link;

		if (!contact->epoch || ring_offset(contact->id, node->self.id, side) >= least)
			return;
		link = links_want_ring(node, contact);
		if (link && !link_is_late(node, link))
			return;
	}
}

static void tell_neighbours(struct node *node)
{
	struct link *link;

	links_for_each(&node->links, link) {
		if (link_is_sound(link) && link_is_ring(link)) {
			ring_tell(node, &link->contact);
			link_owe(node, link, OWE_BEAT);
		}
	}
}

/* Whether the neighbour on that side has this node as its own on the other. */
static bool agrees(const struct node *node, const struct link *link, enum side side)
{
	return link && link->peer_state & BEAT_RING && link->has_beside &&
	       link->beside[!side] == node->self.id;
}

/*
 * A ring neighbour says by BEAT_SYNCED that it has moved its paths to this node. Across a tunnel
 * they come by a detour, and the neighbour cannot tell when they have arrived, so this node waits.
 */
static bool awaits_detours(const struct node *node, struct link *const neighbour[2])
{
	return neighbour[BEFORE] && neighbour[AFTER] &&
	       (neighbour[BEFORE]->tunnel || neighbour[AFTER]->tunnel) &&
	       !rounds_past(node, node->ring->changed_us, DETOUR_ROUNDS);
}

/* Works out `agreed`, `joined` and `settled`. */
static void update_status(struct node *node, struct link *const neighbour[2])
{
	struct ring *ring = node->ring;
	bool waited = rounds_past(node, ring->changed_us, AGREE_ROUNDS);
	bool settled;

	ring->agreed =
		agrees(node, neighbour[BEFORE], BEFORE) && agrees(node, neighbour[AFTER], AFTER);
	if (neighbour[BEFORE] && neighbour[AFTER])
		settled = neighbour[BEFORE]->peer_state & neighbour[AFTER]->peer_state &
				  BEAT_SYNCED &&
			  (ring->agreed || waited);
	else if (ring->had_neighbours)
		settled = ring->joined && waited;
	else
		settled = !node->config.has_join_nodes;
	if (!ring->joined && settled && !names_in_doubt(node, 1))
		ring->joined = true;

	/* After a restart, other nodes send lookups to the earlier run until they suspect it. */
	settled &= ring->joined && !names_in_doubt(node, SUSPECT_ROUNDS);
	settled &= !awaits_detours(node, neighbour);
	node->links.rerouted |= settled && !ring->settled;
	ring->settled = settled;
}

void ring_update(struct node *node)
{
	struct ring *ring = node->ring;
	struct link *link, *neighbour[2];
	bool changed = false;
	u64 least[2];

	for (enum side side = BEFORE; side <= AFTER; side++) {
		struct contact contact = { 0 };

		neighbour[side] = ring_nearest_link(node, side);
		if (neighbour[side]) {
			contact = neighbour[side]->contact;
			link_set_want(node, neighbour[side], WANT_RING, true);
			ring->had_neighbours = true;
		}
		least[side] =
			contact.epoch ? ring_offset(contact.id, node->self.id, side) : UINT64_MAX;
		changed |= contact.epoch != ring->neighbour[side].epoch;
		ring->neighbour[side] = contact;
		node->links.beside[side] = contact.id;
	}
	node->links.has_beside = neighbour[BEFORE];

	/* A displaced neighbour hears who replaced it and links there. This merges two rings. */
	if (changed) {
		ring->changed_us = node->now_us;
		node->links.rerouted = true;
		tell_neighbours(node);
	}
	links_for_each(&node->links, link) {
		if (ring_offset(link->contact.id, node->self.id, BEFORE) > least[BEFORE] &&
		    ring_offset(link->contact.id, node->self.id, AFTER) > least[AFTER])
			link_set_want(node, link, WANT_RING, false);
	}
	update_status(node, neighbour);
	if (ring->joined)
		small_world_update(node);
	try_candidates(node, BEFORE, least[BEFORE]);
	try_candidates(node, AFTER, least[AFTER]);
}

/* Searches each round while the neighbours disagree, and less often if they go on doing so. */
static void search_neighbours(struct node *node)
{
	const struct contact *stranger;

	if (rounds_past(node, node->ring->changed_us, 4 * TELL_ROUNDS) && node->ring->joined &&
	    node->round % TELL_ROUNDS)
		return;
	for (enum side side = BEFORE; side <= AFTER; side++) {
		if (node->ring->neighbour[side].epoch)
			ring_find_neighbour(node, &node->ring->neighbour[side], side);
	}
	stranger = sampling_pick(node);
	if (stranger)
		ring_join(node, stranger);
}

void ring_round(struct node *node)
{
	const struct contact *stranger = sampling_round(node, !node->ring->agreed);

	/* Neighbours can all agree on a ring that is one of two, or that winds round twice. */
	if (stranger && node->round % CHECK_ROUNDS == 0)
		ring_join(node, stranger);
	forget_stale_candidates(node, node->ring->candidates[BEFORE]);
	forget_stale_candidates(node, node->ring->candidates[AFTER]);
	if (!node->ring->agreed)
		search_neighbours(node);

	/* NEARBY names the nodes to fall back on if this one dies, so repeat it after a change. */
	if (node->round % TELL_ROUNDS == 0 || !rounds_past(node, node->ring->changed_us, 2))
		tell_neighbours(node);
}
