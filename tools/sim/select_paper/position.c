// SPDX-License-Identifier: BSD-2-Clause
#include "sim/select_paper/position.h"

#include "overlay/ring/ring.h"
#include "overlay/select/state.h"
#include "sim/select_paper/strength.h"

#define MOVES 4
#define MOVE_ROUNDS 2

/* The moves begin again when the number of friends has changed by this factor. */
#define REGROWTH 2

/* These bits of a position are always the id's, so that no two nodes have the same position. */
#define OWN_BITS 0xffffffffffULL

#define STEADY_ROUNDS 2
#define LOOKUP_ROUNDS 64
#define MAX_LOOKUP_HOPS 64

#define MAX_INVITERS 4

struct position_peer {
	struct contact contact; /* its epoch is 0 if there is no such peer */
	u64 position;
	u32 round; /* when it became the nearest on its side */
};

struct position_ring {
	struct position_peer beside[2];
	u32 changed_round; /* when a neighbour last changed, or this node settled */
	u32 n_friends;	   /* when the moves began */
	u8 moves;
	bool invited;
	u8 n_inviters;
	u64 inviters[MAX_INVITERS]; /* the nodes that this one joined through */
};

/* Looks for the origin's neighbour on one side. */
struct position_lookup {
	struct position_peer origin;
	u8 side;
	u8 hops; /* MAX_LOOKUP_HOPS marks an answer, which is not passed on */
};

static struct position_ring *ring_of(const struct select *s)
{
	return s->positions;
}

static void move_to(struct select *s, u64 position)
{
	s->lookahead.position = (position & ~OWN_BITS) | (s->node->self.id & OWN_BITS);
}

/* The point that lies 1 / divisor of the way along the shorter arc. */
static u64 towards(u64 from, u64 to, unsigned int divisor)
{
	return from + (u64)((s64)(to - from) / divisor);
}

static void add_inviter(struct select *s, u64 id)
{
	struct position_ring *position = ring_of(s);

	for (unsigned int i = 0; i < position->n_inviters; i++) {
		if (position->inviters[i] == id)
			return;
	}
	if (position->n_inviters < MAX_INVITERS)
		position->inviters[position->n_inviters++] = id;
}

/* Algorithm 1: a node that has not moved yet takes the friend's position, if it is an inviter. */
static void meet(struct select *s, const struct friend *friend)
{
	for (unsigned int i = 0; i < ring_of(s)->n_inviters && !ring_of(s)->invited; i++) {
		if (ring_of(s)->inviters[i] == friend->contact.id && !ring_of(s)->moves) {
			ring_of(s)->invited = true;
			move_to(s, friend->lookahead.position);
		}
	}
}

/*
 * Algorithm 2. Nodes that kept moving to the midpoint of their two strongest friends would all end
 * in one point, so a node goes only part of the way, and only MOVES times.
 */
static void reassign(struct select *s)
{
	struct position_ring *position = ring_of(s);
	u32 size = s->friends.by_id.count;
	const struct friend *best[2];
	u64 target;

	if (size >= REGROWTH * position->n_friends || REGROWTH * size <= position->n_friends) {
		position->n_friends = size;
		position->moves = 0;
	}
	s->lookahead.settled = size && position->moves == MOVES;
	if (!size || s->lookahead.settled || s->active_rounds % MOVE_ROUNDS)
		return;
	strength_best(&s->friends, best);
	if (!best[0])
		return;
	target = best[0]->lookahead.position;
	if (best[1])
		target = towards(target, best[1]->lookahead.position, 2);
	move_to(s, towards(s->lookahead.position, target, 2 + position->moves++ / 2));
}

static struct position_peer own_peer(const struct select *s)
{
	return (struct position_peer){ s->node->self, s->lookahead.position, 0 };
}

static void send_lookup(struct select *s, const struct contact *to,
			const struct position_lookup *lookup)
{
	MESSAGE(msg, MSG_POSITION);

	put_u8(&msg, lookup->hops);
	put_u8(&msg, lookup->side);
	put_u64(&msg, lookup->origin.position);
	put_contact(&msg, &lookup->origin.contact);
	node_send(s->node, to, &msg);
}

static void replace(struct select *s, enum side side, const struct position_peer *peer)
{
	struct position_peer *beside = ring_of(s)->beside;
	struct link *link = links_find(&s->node->links, beside[side].contact.epoch);

	if (link && beside[!side].contact.epoch != link->contact.epoch) {
		link_set_want(s->node, link, WANT_POSITION, false);
		s->relinked = s->rerouted = true;
	}
	beside[side] = *peer;
	beside[side].round = ring_of(s)->changed_round = s->active_rounds;
}

/*
 * Takes the peer as a neighbour on each side where it is nearer than the present one. The displaced
 * neighbour is told about the peer, which is how separate parts of the ring merge.
 */
static void consider(struct select *s, const struct position_peer *peer)
{
	u64 own = s->lookahead.position;

	for (enum side side = BEFORE; side <= AFTER; side++) {
		const struct position_peer *held = &ring_of(s)->beside[side];

		if (held->contact.epoch && ring_offset(held->position, own, side) <=
						   ring_offset(peer->position, own, side))
			continue;
		if (links_is_held_down(s->node, peer->contact.epoch))
			return;
		if (held->contact.epoch && held->contact.epoch != peer->contact.epoch)
			send_lookup(s, &held->contact, &(struct position_lookup){ *peer, side, 0 });
		replace(s, side, peer);
	}
}

/* Returns the known node nearest the origin on that side, if it is nearer than the limit. */
static const struct contact *approach(const struct select *s, const struct position_peer *origin,
				      enum side side, u64 limit)
{
	const struct position_peer *beside = &ring_of(s)->beside[!side];
	const struct contact *best = NULL;
	const struct link *link;

	if (beside->contact.epoch && beside->contact.epoch != origin->contact.epoch &&
	    ring_offset(beside->position, origin->position, side) < limit) {
		limit = ring_offset(beside->position, origin->position, side);
		best = &beside->contact;
	}
	links_for_each(&s->node->links, link) {
		const struct lookahead *lookahead = link_lookahead(link);

		if (lookahead && lookahead->settled && link_is_sound(link) &&
		    link->contact.epoch != origin->contact.epoch &&
		    ring_offset(lookahead->position, origin->position, side) < limit) {
			limit = ring_offset(lookahead->position, origin->position, side);
			best = &link->contact;
		}
	}
	return best;
}

static bool receive_lookup(struct select *s, const struct contact *from, struct decoder *d)
{
	struct position_lookup lookup = { 0 };
	const struct contact *next;

	lookup.hops = get_u8(d);
	lookup.side = get_u8(d);
	lookup.origin.position = get_u64(d);
	get_contact(d, &lookup.origin.contact, from);
	if (d->bad || lookup.side > AFTER || lookup.hops > MAX_LOOKUP_HOPS)
		return false;
	if (!s->lookahead.settled || lookup.origin.contact.id == s->node->self.id)
		return true;
	if (lookup.hops++ < MAX_LOOKUP_HOPS) {
		next = approach(
			s, &lookup.origin, lookup.side,
			ring_offset(s->lookahead.position, lookup.origin.position, lookup.side));
		if (next && lookup.hops < MAX_LOOKUP_HOPS) {
			send_lookup(s, next, &lookup);
			return true;
		}
		send_lookup(
			s, &lookup.origin.contact,
			&(struct position_lookup){ own_peer(s), !lookup.side, MAX_LOOKUP_HOPS });
	}
	consider(s, &lookup.origin);
	return true;
}

/*
 * Returns whether the neighbour is still valid. Links to it once it has been the nearest for
 * STEADY_ROUNDS, so that passing neighbours cost no link.
 */
static bool keep_beside(struct select *s, const struct position_peer *peer)
{
	const struct link_state *link_state;
	const struct link *link;

	if (!s->lookahead.settled)
		return false;
	if (s->active_rounds < peer->round + STEADY_ROUNDS)
		return true;
	link = links_want(s->node, &peer->contact, WANT_POSITION);
	if (!link || link->suspect)
		return false;
	link_state = link->guest;
	if (!link_state ||
	    (!link_state->lookahead.n_links && !rounds_past(s->node, link->since_us, 2)))
		return true;
	return link_state->lookahead.settled && link_state->lookahead.position == peer->position;
}

/* With `afar`, one lookup also starts at a random link, in case the ring has split. */
static void look_for_neighbours(struct select *s, bool afar)
{
	struct position_peer own = own_peer(s);
	const struct link *link;

	links_for_each(&s->node->links, link) {
		const struct lookahead *lookahead = link_lookahead(link);

		if (lookahead && lookahead->settled && link_is_sound(link))
			consider(s,
				 &(struct position_peer){ link->contact, lookahead->position, 0 });
	}
	for (enum side side = BEFORE; side <= AFTER; side++) {
		const struct position_peer *beside = &ring_of(s)->beside[side];

		if (beside->contact.epoch)
			send_lookup(s, &beside->contact, &(struct position_lookup){ own, side, 0 });
	}
	link = afar ? links_random(s->node, false) : NULL;
	if (link)
		send_lookup(s, &link->contact,
			    &(struct position_lookup){ own, (u8)rng_below(&s->node->rng, 2), 0 });
}

static void run_round(struct select *s)
{
	struct position_ring *position = ring_of(s);
	bool was_settled = s->lookahead.settled, afar;

	strength_update_sketch(&s->friends);
	reassign(s);
	for (enum side side = BEFORE; side <= AFTER; side++) {
		if (position->beside[side].contact.epoch &&
		    !keep_beside(s, &position->beside[side]))
			replace(s, side, &(struct position_peer){ 0 });
	}
	if (!s->lookahead.settled)
		return;
	if (!was_settled)
		position->changed_round = s->active_rounds;
	afar = !was_settled || s->node->round % LOOKUP_ROUNDS == 0;
	if (afar || s->active_rounds <= position->changed_round + STEADY_ROUNDS)
		look_for_neighbours(s, afar);
}

const struct select_positions paper_positions = {
	.state_bytes = sizeof(struct position_ring),
	.add_inviter = add_inviter,
	.mutual = strength_mutual,
	.meet = meet,
	.round = run_round,
	.receive = receive_lookup,
};
