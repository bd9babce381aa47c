// SPDX-License-Identifier: BSD-2-Clause
/*
 * The node's position (Algorithms 1 and 2), and the ring of the positions that have settled. Nodes
 * that kept moving to their friends would all end in one point, so each step is shorter than the
 * last.
 */
#include "overlay/select/social.h"

#include "overlay/ring/ring.h"

#define MOVES 4
#define MOVE_ROUNDS 2

/* The moves begin again when the number of friends has changed by this factor. */
#define REGROWTH 2

/* The low bits of a position are the id's, which keeps any two apart. */
#define OWN_BITS 0xffffffffffULL

#define STEADY_ROUNDS 2
#define SEARCH_ROUNDS 64
#define MAX_PLACE_HOPS 64

struct search {
	struct place origin;
	u8 side;
	u8 hops; /* MAX_PLACE_HOPS goes no further */
};

static void move_to(struct select *s, u64 position)
{
	s->card.position = (position & ~OWN_BITS) | (s->node->self.id & OWN_BITS);
}

/* That share of the way along the shorter arc. */
static u64 towards(u64 from, u64 to, unsigned int divisor)
{
	return from + (u64)((s64)(to - from) / divisor);
}

void position_meet(struct select *s, const struct friend *friend)
{
	for (unsigned int i = 0; i < s->n_inviters && !s->position.invited; i++) {
		if (s->inviters[i] == friend->contact.id && !s->position.moves) {
			s->position.invited = true;
			move_to(s, friend->card.position);
		}
	}
}

static void reassign(struct select *s)
{
	struct position *position = &s->position;
	u32 size = s->circle.friends.count;
	const struct friend *best[2];
	u64 target;

	if (size >= REGROWTH * position->circle_size || REGROWTH * size <= position->circle_size) {
		position->circle_size = size;
		position->moves = 0;
	}
	s->card.settled = size && position->moves == MOVES;
	if (!size || s->card.settled || s->round % MOVE_ROUNDS)
		return;
	strength_best(&s->circle, best);
	if (!best[0])
		return;
	target = best[0]->card.position;
	if (best[1])
		target = towards(target, best[1]->card.position, 2);
	move_to(s, towards(s->card.position, target, 2 + position->moves++ / 2));
}

static struct place own_place(const struct select *s)
{
	return (struct place){ s->node->self, s->card.position, 0 };
}

static void send_search(struct select *s, const struct contact *to, const struct search *search)
{
	MESSAGE(msg, MSG_PLACE);

	put_u8(&msg, search->hops);
	put_u8(&msg, search->side);
	put_u64(&msg, search->origin.position);
	put_contact(&msg, &search->origin.contact);
	node_send(s->node, to, &msg);
}

static void replace(struct select *s, enum side side, const struct place *place)
{
	struct place *beside = s->position.beside;
	struct link *link = links_find(&s->node->links, beside[side].contact.epoch);

	if (link && beside[!side].contact.epoch != link->contact.epoch) {
		link_set_want(s->node, link, WANT_PLACE, false);
		s->relinked = s->rerouted = true;
	}
	beside[side] = *place;
	beside[side].round = s->position.changed_round = s->round;
}

/* A neighbour that is displaced hears by whom, which is how parts of the ring zip together. */
static void consider(struct select *s, const struct place *place)
{
	u64 own = s->card.position;

	for (enum side side = BEFORE; side <= AFTER; side++) {
		const struct place *held = &s->position.beside[side];

		if (held->contact.epoch && ring_offset(held->position, own, side) <=
						   ring_offset(place->position, own, side))
			continue;
		if (links_is_held_down(s->node, place->contact.epoch))
			return;
		if (held->contact.epoch && held->contact.epoch != place->contact.epoch)
			send_search(s, &held->contact, &(struct search){ *place, side, 0 });
		replace(s, side, place);
	}
}

/* The known node that is nearest the origin on that side of it, if it is within the limit. */
static const struct contact *approach(const struct select *s, const struct place *origin,
				      enum side side, u64 limit)
{
	const struct place *beside = &s->position.beside[!side];
	const struct contact *best = NULL;
	const struct link *link;

	if (beside->contact.epoch && beside->contact.epoch != origin->contact.epoch &&
	    ring_offset(beside->position, origin->position, side) < limit) {
		limit = ring_offset(beside->position, origin->position, side);
		best = &beside->contact;
	}
	links_for_each(&s->node->links, link) {
		const struct card *card = link_card(link);

		if (card && card->settled && link_is_sound(link) &&
		    link->contact.epoch != origin->contact.epoch &&
		    ring_offset(card->position, origin->position, side) < limit) {
			limit = ring_offset(card->position, origin->position, side);
			best = &link->contact;
		}
	}
	return best;
}

bool position_receive_place(struct node *node, const struct contact *from, struct decoder *d)
{
	struct select *s = node->select;
	struct search search = { 0 };
	const struct contact *next;

	search.hops = get_u8(d);
	search.side = get_u8(d);
	search.origin.position = get_u64(d);
	get_contact(d, &search.origin.contact, from);
	if (d->bad || search.side > AFTER || search.hops > MAX_PLACE_HOPS)
		return false;
	if (!s->card.settled || search.origin.contact.id == node->self.id)
		return true;
	if (search.hops++ < MAX_PLACE_HOPS) {
		next = approach(s, &search.origin, search.side,
				ring_offset(s->card.position, search.origin.position, search.side));
		if (next && search.hops < MAX_PLACE_HOPS) {
			send_search(s, next, &search);
			return true;
		}
		send_search(s, &search.origin.contact,
			    &(struct search){ own_place(s), !search.side, MAX_PLACE_HOPS });
	}
	consider(s, &search.origin);
	return true;
}

/* A link is made only to a neighbour that has stayed the nearest for a while. */
static bool keep_beside(struct select *s, const struct place *place)
{
	const struct link_state *link_state;
	const struct link *link;

	if (!s->card.settled)
		return false;
	if (s->round < place->round + STEADY_ROUNDS)
		return true;
	link = links_want(s->node, &place->contact, WANT_PLACE);
	if (!link || link->suspect)
		return false;
	link_state = link->guest;
	if (!link_state || (!link_state->card.n_marks && !rounds_past(s->node, link->since_us, 2)))
		return true;
	return link_state->card.settled && link_state->card.position == place->position;
}

static void search_beside(struct select *s, bool afar)
{
	struct place own = own_place(s);
	const struct link *link;

	links_for_each(&s->node->links, link) {
		const struct card *card = link_card(link);

		if (card && card->settled && link_is_sound(link))
			consider(s, &(struct place){ link->contact, card->position, 0 });
	}
	for (enum side side = BEFORE; side <= AFTER; side++) {
		const struct place *beside = &s->position.beside[side];

		if (beside->contact.epoch)
			send_search(s, &beside->contact, &(struct search){ own, side, 0 });
	}
	link = afar ? links_random(s->node, false) : NULL;
	if (link)
		send_search(s, &link->contact,
			    &(struct search){ own, (u8)rng_below(&s->node->rng, 2), 0 });
}

void position_round(struct select *s)
{
	struct position *position = &s->position;
	bool was_settled = s->card.settled, afar;

	reassign(s);
	for (enum side side = BEFORE; side <= AFTER; side++) {
		if (position->beside[side].contact.epoch &&
		    !keep_beside(s, &position->beside[side]))
			replace(s, side, &(struct place){ 0 });
	}
	if (!s->card.settled)
		return;
	if (!was_settled)
		position->changed_round = s->round;
	afar = !was_settled || s->node->round % SEARCH_ROUNDS == 0;
	if (afar || s->round <= position->changed_round + STEADY_ROUNDS)
		search_beside(s, afar);
}
