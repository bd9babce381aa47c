// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/ring/ring.h"

#include "overlay/node.h"
#include "overlay/peers/channel.h"

#define NEARBY_PER_SIDE 2
#define TELL_ROUNDS 8
#define CANDIDATE_ROUNDS (2 * TELL_ROUNDS + DEAD_ROUNDS)

/* Two neighbours may not agree while one has no room for the other, so they do not wait longer. */
#define AGREE_ROUNDS (SUSPECT_ROUNDS + 1)

/* Time for a request to be repeated on several lossy links in a row. */
#define DETOUR_ROUNDS 2

static struct link *nearest_within(const struct node *node, u64 target, enum side side, u64 least,
				   const u64 *except, bool local)
{
	struct link *link, *best = NULL;

	links_for_each(&node->links, link) {
		u64 offset = ring_offset(link->contact.id, target, side);

		if (link_is_sound(link) && !(except && link->contact.id == *except) &&
		    (!local || link_is_local(node, link)) &&
		    link_is_nearer(link, offset, best, least)) {
			best = link;
			least = offset;
		}
	}
	return best;
}

static struct link *approach(const struct node *node, u64 target, enum side side, const u64 *origin,
			     bool local)
{
	return nearest_within(node, target, side, ring_offset(node->self.id, target, side), origin,
			      local);
}

struct link *ring_approach(const struct node *node, u64 target, enum side side, const u64 *origin)
{
	return approach(node, target, side, origin, false);
}

bool ring_is_near(const struct node *node, u64 id)
{
	unsigned int between[2] = { 0, 0 };
	struct link *link;

	links_for_each(&node->links, link) {
		if (link_is_sound(link) && link->contact.id != id)
			between[link->contact.id - node->self.id < id - node->self.id]++;
	}
	return between[0] <= 1 || between[1] <= 1;
}

static void add_candidate(struct node *node, enum side side, const struct contact *contact)
{
	struct ring_candidate *list = node->ring.candidates[side];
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

void ring_consider(struct node *node, const struct contact *contact)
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
	const struct contact *neighbour = &node->ring.neighbour[side];

	return !neighbour->epoch || ring_offset(id, node->self.id, side) <=
					    ring_offset(neighbour->id, node->self.id, side);
}

/* For a node that others are in touch with. If this one cannot reach it, a tunnel goes their way.
 */
static void consider_by(struct node *node, const struct contact *contact,
			const struct waypoints *waypoints)
{
	const struct link *link = links_find(&node->links, contact->epoch);

	if (contact->id != node->self.id && !(link && link_is_sound(link)) &&
	    (is_nearer_than_neighbour(node, contact->id, BEFORE) ||
	     is_nearer_than_neighbour(node, contact->id, AFTER))) {
		reach_set_waypoints(node, contact, waypoints);
		links_pardon(node, contact->epoch);
	}
	ring_consider(node, contact);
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

/* Only links that answer are passed on, so news of a dead node dies with its links. */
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
	ring_consider(node, from);
	for (unsigned int i = 0; i < n; i++)
		consider_by(node, &contacts[i], &(struct waypoints){ .first = *from });
	if (tag)
		small_world_found(node, tag, from);
	return true;
}

#define FIND_LOCAL 2 /* beside the side */

struct find {
	struct contact origin;
	u64 target;
	u8 side;
	u8 tag;
	u8 hops;
	bool local; /* it stays in the site */

	/* Only of a search for the ring: the last nodes passed before the sender, the latest first.
	 */
	struct waypoints back;
};

/* The way back from its receiver starts with a direct step or a tunnel, and never with a relay. */
static void send_find(struct node *node, const struct contact *to, const struct find *find)
{
	const struct link *link = links_find(&node->links, to->epoch);
	size_t list;
	MESSAGE(msg, MSG_FIND);

	put_u8(&msg, find->hops);
	put_u8(&msg, find->side | (find->local ? FIND_LOCAL : 0));
	put_u8(&msg, find->tag);
	put_u64(&msg, find->target);
	put_contact(&msg, &find->origin);
	list = begin_list(&msg);
	for (unsigned int i = 0; i < find->back.count; i++)
		put_u32(&msg, find->back.marks[i]);
	end_list(&msg, list);
	if (link && link->tunnel && link->up)
		relay_send(node, to, &msg);
	else
		node_send_direct(node, to, &msg);
}

bool ring_search(struct node *node, u64 target, enum side side, u8 tag, bool local)
{
	struct find find = { node->self, target, side, tag, .local = local };
	const struct link *via = approach(node, target, side, NULL, local);

	if (via)
		send_find(node, &via->contact, &find);
	return via;
}

static void find_neighbour(struct node *node, const struct contact *via, enum side side)
{
	send_find(node, via, &(struct find){ node->self, node->self.id, .side = side });
}

void ring_join(struct node *node, const struct contact *via)
{
	find_neighbour(node, via, rng_below(&node->rng, 2));
}

/* A search that has come further than the list holds cannot be traced back. A later one will. */
static void add_waypoint(struct waypoints *back, const struct contact *from)
{
	back->count = MIN(back->count + 1, MAX_WAYPOINTS);
	memmove(back->marks + 1, back->marks, (back->count - 1) * sizeof(*back->marks));
	back->marks[0] = waypoint_mark(from->id);
}

bool ring_receive_find(struct node *node, const struct contact *from, struct decoder *d)
{
	struct link *next;
	struct find find;

	find.hops = get_u8(d);
	find.side = get_u8(d);
	find.local = find.side & FIND_LOCAL;
	find.side &= ~FIND_LOCAL;
	find.tag = get_u8(d);
	find.target = get_u64(d);
	get_contact(d, &find.origin, from);
	find.back = (struct waypoints){ .first = *from };
	for (enter_list(d); d->left && find.back.count < MAX_WAYPOINTS;)
		find.back.marks[find.back.count++] = get_u32(d);
	if (!decoder_done(d) || find.side > AFTER)
		return false;
	next = approach(node, find.target, find.side, &find.origin.id, find.local);
	if (!next) {
		send_nearby(node, &find.origin, find.tag);
		if (find.tag || !find.hops)
			ring_consider(node, &find.origin);
		else
			consider_by(node, &find.origin, &find.back);
	} else if (find.hops++ < RING_MAX_HOPS) {
		if (!find.tag && from->epoch != find.origin.epoch)
			add_waypoint(&find.back, from);
		send_find(node, &next->contact, &find);
	}
	return true;
}

/* Opens a link to the nearest candidate, and to the next whenever that one is late. */
static void try_candidates(struct node *node, enum side side, u64 least)
{
	for (unsigned int i = 0; i < RING_CANDIDATES; i++) {
		const struct contact *contact = &node->ring.candidates[side][i].contact;
		struct link *link;

		if (!contact->epoch || ring_offset(contact->id, node->self.id, side) >= least)
			return;
		link = links_want(node, contact, WANT_RING);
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
			channel_owe(node, link, OWE_BEAT);
		}
	}
}

/* Whether the neighbour on that side has this node as its own on the other. */
static bool agrees(const struct node *node, const struct link *link, enum side side)
{
	return link && link->peer_state & BEAT_RING && link->has_beside &&
	       link->beside[!side] == node->self.id;
}

/* Trees go round a tunnel, link by link, so its other end cannot tell when they have arrived. */
static bool awaits_detours(const struct node *node, struct link *const neighbour[2])
{
	return neighbour[BEFORE] && (neighbour[BEFORE]->tunnel || neighbour[AFTER]->tunnel) &&
	       !rounds_past(node, node->ring.changed_us, DETOUR_ROUNDS);
}

static void judge(struct node *node, struct link *const neighbour[2])
{
	struct ring *ring = &node->ring;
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
		settled = !node->config.has_seeds;
	if (!ring->joined && settled && !names_in_doubt(node, 1))
		ring->joined = true;

	/* Until they suspect it, others still send lookups to an earlier run under this name. */
	settled &= ring->joined && !names_in_doubt(node, SUSPECT_ROUNDS);
	settled &= !awaits_detours(node, neighbour);
	node->links.rerouted |= settled && !ring->settled;
	ring->settled = settled;
}

void ring_update(struct node *node)
{
	struct ring *ring = &node->ring;
	struct link *link, *neighbour[2];
	bool changed = false;
	u64 least[2];

	for (enum side side = BEFORE; side <= AFTER; side++) {
		struct contact contact = { 0 };

		neighbour[side] =
			nearest_within(node, node->self.id, side, UINT64_MAX, NULL, false);
		if (neighbour[side]) {
			contact = neighbour[side]->contact;
			link_set_want(node, neighbour[side], WANT_RING, true);
			ring->had_neighbours = true;
		}
		least[side] =
			contact.epoch ? ring_offset(contact.id, node->self.id, side) : UINT64_MAX;
		changed |= contact.epoch != ring->neighbour[side].epoch;
		ring->neighbour[side] = contact;
	}

	/* Those who have just been displaced hear by whom, which is how two rings zip together. */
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
	judge(node, neighbour);
	if (ring->joined)
		small_world_update(node);
	try_candidates(node, BEFORE, least[BEFORE]);
	try_candidates(node, AFTER, least[AFTER]);
}

/* Searches each round while the neighbours disagree, and less often if they go on doing so. */
static void search(struct node *node)
{
	const struct contact *stranger;

	if (rounds_past(node, node->ring.changed_us, 4 * TELL_ROUNDS) && node->ring.joined &&
	    node->round % TELL_ROUNDS)
		return;
	for (enum side side = BEFORE; side <= AFTER; side++) {
		if (node->ring.neighbour[side].epoch)
			find_neighbour(node, &node->ring.neighbour[side], side);
	}
	stranger = sampling_pick(node);
	if (stranger)
		ring_join(node, stranger);
}

void ring_round(struct node *node)
{
	forget_stale_candidates(node, node->ring.candidates[BEFORE]);
	forget_stale_candidates(node, node->ring.candidates[AFTER]);
	if (!node->ring.agreed)
		search(node);

	/* The neighbours' neighbours are the spares, so they hear again soon after a change. */
	if (node->round % TELL_ROUNDS == 0 || !rounds_past(node, node->ring.changed_us, 2))
		tell_neighbours(node);
}
