// SPDX-License-Identifier: BSD-2-Clause
/*
 * Bonds, the links that a node makes for its friends' sake: their table, when to choose again, and
 * what happens when one fails (section III-F).
 */
#include "overlay/select/social.h"

#define ASK_ROUNDS 2
#define CONFIRM_ROUNDS 4
#define QUIET_ROUNDS 2
#define TRIES_PER_ROUND 4

/* The place of a friend that is there this much of the time is kept, for so long. */
#define RELIABLE 0.8
#define HOLD_ROUNDS 40

#define SWAPS_PER_DOUBLING 3
#define MAX_SWAP_SHIFT 8

/* The two neighbours by position. */
#define PLACE_LINKS 2

static struct link *bond_link(const struct select *s, const struct bond *bond)
{
	return bond->epoch ? links_find(&s->node->links, bond->epoch) : NULL;
}

static void count(struct select *s, enum bond_state state, int step)
{
	u8 *n = s->bonds.in_state;

	n[state] += step;
	s->node->links.extra =
		n[BOND_CHOSEN] + n[BOND_ACCEPTED] + (as_published(s) ? PLACE_LINKS : 0);
}

void bonds_set_state(struct select *s, struct bond *bond, enum bond_state state)
{
	count(s, bond->state, -1);
	count(s, state, 1);
	bond->state = state;
	bond->confirmed = false;
	bond->round = s->round;
}

struct bond *bonds_add(struct select *s, const struct bond *model)
{
	struct bonds *bonds = &s->bonds;

	bonds->list = xreallocarray(bonds->list, bonds->count + 1, sizeof(*model));
	bonds->list[bonds->count] = *model;
	bonds->list[bonds->count].round = s->round;
	count(s, model->state, 1);
	return &bonds->list[bonds->count++];
}

static void unlink_bond(struct select *s, struct bond *bond)
{
	struct link *link = bond_link(s, bond);

	bond->epoch = 0;
	s->bonds.unsure = true;
	if (!link)
		return;
	link_set_want(s->node, link, WANT_BOND, false);
	exchange_owe_card(s, link);
	s->relinked = s->rerouted = true;
}

/* The last bond takes its place in the list. */
void bonds_release(struct select *s, struct bond *bond)
{
	unlink_bond(s, bond);
	count(s, bond->state, -1);
	*bond = s->bonds.list[--s->bonds.count];
}

struct bond *bonds_find(const struct select *s, u32 name)
{
	struct bond *bond, *found = NULL;

	bonds_for_each(s, bond)
	{
		if (bond->name == name && (!found || bond->epoch))
			found = bond;
	}
	return found;
}

unsigned int bond_value(const struct select *s, const struct bond *bond)
{
	const struct link *link = bond_link(s, bond);
	const struct link_state *link_state = link ? link->guest : NULL;

	return bond->worth + (link_state ? link_state->worth : 0);
}

/* The other end hears of large changes at once, and of small ones with the next card. */
void bonds_set_worth(struct select *s, struct bond *bond, u8 worth)
{
	struct link *link = bond_link(s, bond);

	if (link && (worth > 2 * bond->worth + 1 || bond->worth > 2 * worth))
		exchange_owe_card(s, link);
	bond->worth = worth;
}

/* As published, it is the slowest that gives way. */
unsigned int bond_standing(const struct select *s, const struct bond *bond)
{
	const struct link *link = as_published(s) ? bond_link(s, bond) : NULL;

	return link ? link->bandwidth_mbit : bond_value(s, bond);
}

struct bond *bonds_weakest(const struct select *s, enum bond_state state)
{
	struct bond *bond, *weakest = NULL;
	unsigned int least = UINT32_MAX;

	/* A new bond has yet to show its worth. */
	bonds_for_each(s, bond)
	{
		if (bond->state == state && s->round > bond->round + 1 &&
		    bond_standing(s, bond) < least) {
			least = bond_standing(s, bond);
			weakest = bond;
		}
	}
	return weakest;
}

unsigned int bonds_room(const struct select *s)
{
	return s->k - MIN(s->bonds.in_state[BOND_ACCEPTED], s->k);
}

u8 bonds_price(const struct select *s)
{
	const struct bond *weakest = bonds_weakest(s, BOND_ACCEPTED);

	return weakest ? (u8)MIN(bond_value(s, weakest), UINT8_MAX) : UINT8_MAX;
}

/* Others may give a node up sooner, and their cards would then talk its place away. */
static bool awaits_a_friend(const struct select *s)
{
	const struct bond *bond;

	bonds_for_each(s, bond)
	{
		const struct link *link = bond->state == BOND_CHOSEN ? bond_link(s, bond) : NULL;

		if (link && rounds_past(s->node, link->liveness.heard_us, QUIET_ROUNDS))
			return true;
	}
	return false;
}

bool bonds_take_swap(struct select *s)
{
	struct bonds *bonds = &s->bonds;

	if (s->round < bonds->swap_round || awaits_a_friend(s)) {
		bonds->deferred = true;
		return false;
	}
	bonds->swap_round = s->round + (1 << bonds->swaps / SWAPS_PER_DOUBLING);
	bonds->swaps += bonds->swaps < SWAPS_PER_DOUBLING * MAX_SWAP_SHIFT;
	return true;
}

void bonds_choose(struct select *s)
{
	struct bonds *bonds = &s->bonds;

	/* The last answer is awaited, so that one choice makes up for all refusals. */
	if (bonds->in_state[BOND_ASKED])
		return;
	bonds->choose_soon = false;
	if (bonds->tries >= TRIES_PER_ROUND || goes_by_ring(s))
		return;
	bonds->tries++;
	bonds->unsure = bonds->deferred = false;
	select_card(s);
	(as_published(s) ? buckets_choose : cover_choose)(s);
}

static void recover(struct select *s, struct bond *bond, const struct friend *friend)
{
	u8 bucket = bond->bucket;

	if (friend && circle_availability(s, friend) >= RELIABLE) {
		unlink_bond(s, bond);
		bonds_set_state(s, bond, BOND_HELD);
		return;
	}
	bonds_release(s, bond);
	if (friend)
		s->node->stats.bonds_replaced += buckets_replace(s, bucket);
}

static void check_held(struct select *s, struct bond *bond, struct friend *friend)
{
	struct pick pick = { friend, bond->name, UINT8_MAX, 0 };

	if (friend && friend->card.n_marks) {
		bonds_release(s, bond);
		asking_begin(s, &pick);
	} else if (s->round > bond->round + HOLD_ROUNDS) {
		recover(s, bond, NULL);
	} else if (!friend || circle_availability(s, friend) < RELIABLE) {
		recover(s, bond, friend);
	}
}

static bool is_useless(const struct select *s, const struct bond *bond)
{
	if (!s->circle.friends.count || s->bonds.in_state[BOND_CHOSEN] > s->k)
		return true;
	return s->round < s->bonds.prune_round && s->round > bond->round + CONFIRM_ROUNDS &&
	       (as_published(s) ? !circle_find(s, bond->id) : !bond_value(s, bond));
}

static void check_tied(struct select *s, struct bond *bond)
{
	const struct link *link = bond_link(s, bond);
	const struct link_state *link_state = link ? link->guest : NULL;
	bool chosen = bond->state == BOND_CHOSEN;

	if (!link || !(link->wants & WANT_BOND) || link->suspect) {
		struct friend *friend = circle_find(s, bond->id);

		circle_lose(s, &(struct contact){ .id = bond->id, .epoch = bond->epoch });
		if (chosen && !bond->confirmed)
			asking_note_refusal(s, bond);
		recover(s, bond, chosen && bond->confirmed ? friend : NULL);
	} else if (link_state && link_state->bonded) {
		bond->confirmed = true;
		if (chosen && is_useless(s, bond))
			bonds_release(s, bond);
	} else if (bond->confirmed || s->round > bond->round + CONFIRM_ROUNDS) {
		if (chosen)
			asking_note_refusal(s, bond);
		bonds_release(s, bond);
	}
}

void bonds_round(struct select *s)
{
	struct bonds *bonds = &s->bonds;

	/* From the end, since the last bond takes the place of one that goes. */
	for (unsigned int i = bonds->count; i--;) {
		struct bond *bond = &bonds->list[i];

		if (bond->state == BOND_HELD) {
			check_held(s, bond, circle_find(s, bond->id));
		} else if (bond->state != BOND_ASKED) {
			check_tied(s, bond);
		} else if (s->round >= bond->round + ASK_ROUNDS) {
			asking_note_refusal(s, bond);
			bonds_release(s, bond);
		}
	}
	bonds->tries = 0;
	bonds->choose_soon |= bonds->unsure || (bonds->deferred && s->round >= bonds->swap_round);
}
