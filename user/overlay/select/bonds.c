// SPDX-License-Identifier: BSD-2-Clause
/*
 * Bonds, the links that a node makes for its friends' sake: asking for one, the cap on those that
 * it accepts (section III-D), and what happens when one fails (section III-F).
 */
#include "overlay/select/social.h"

#define ASK_ROUNDS 2
#define CONFIRM_ROUNDS 4
#define TRIES_PER_ROUND 4
#define REFUSAL_ROUNDS 32

/* The place of a friend that is there this much of the time is kept, for so long. */
#define RELIABLE 0.8
#define HOLD_ROUNDS 40

#define SWAPS_PER_DOUBLING 3
#define MAX_SWAP_SHIFT 8

/* The two neighbours by position, and those who are about to find that they are not. */
#define PLACE_LINKS 2

struct ask {
	struct contact asker;
	u32 name;
	u32 bandwidth_mbit;
	u16 ticket;
	u8 gain;
};

static struct link *bond_link(const struct select *s, const struct bond *bond)
{
	return bond->epoch ? links_find(&s->node->links, bond->epoch) : NULL;
}

static void count(struct select *s, enum bond_state state, int step)
{
	u8 *n = s->bonds.in_state;

	n[state] += step;
	s->node->links.extra = n[BOND_CHOSEN] + n[BOND_ACCEPTED] + PLACE_LINKS;
}

static void set_state(struct select *s, struct bond *bond, enum bond_state state)
{
	count(s, bond->state, -1);
	count(s, state, 1);
	bond->state = state;
	bond->round = s->round;
}

static struct bond *bond_new(struct select *s, const struct bond *model)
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
static void bonds_release(struct select *s, struct bond *bond)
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
	const struct associate *associate = link ? link->guest : NULL;

	return bond->worth + (associate ? associate->worth : 0);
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
static unsigned int standing_of(const struct select *s, const struct bond *bond)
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
		    standing_of(s, bond) < least) {
			least = standing_of(s, bond);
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

bool bonds_refused_by(const struct select *s, u32 name)
{
	for (unsigned int i = 0; i < MAX_REFUSALS; i++) {
		if (s->bonds.refusals[i] == name)
			return true;
	}
	return false;
}

bool bonds_may_ask(const struct select *s, const struct friend *friend)
{
	u32 name = mark_of(friend->contact.id);

	return friend->card.n_marks && s->round >= friend->refused_round &&
	       !card_find(&s->card, name) && !bonds_find(s, name);
}

static void note_refusal(struct select *s, const struct bond *bond)
{
	struct friend *friend = circle_find(s, bond->id);

	if (friend && !bond->name)
		friend->heard.vacancy = 0;
	else if (friend && bond->name == mark_of(bond->id))
		friend->refused_round = s->round + REFUSAL_ROUNDS;
	else
		s->bonds.refusals[s->bonds.next_refusal++ % MAX_REFUSALS] = bond->name;
}

static void send_ask(struct node *node, const struct contact *to, const struct ask *ask)
{
	MESSAGE(msg, MSG_ASK);

	put_u32(&msg, ask->name);
	put_u16(&msg, ask->ticket);
	put_u8(&msg, ask->gain);
	put_u32(&msg, ask->bandwidth_mbit);
	put_contact(&msg, &ask->asker);
	node_send(node, to, &msg);
}

void bonds_ask(struct select *s, const struct pick *pick)
{
	struct ask ask = { s->node->self, pick->name, s->card.bandwidth_mbit,
			   ++s->bonds.last_ticket, (u8)MIN(pick->gain, UINT8_MAX) };

	bond_new(s, &(struct bond){ .id = pick->friend->contact.id,
				    .name = pick->name,
				    .ousts = pick->ousts,
				    .ticket = ask.ticket,
				    .state = BOND_ASKED,
				    .worth = ask.gain });
	send_ask(s->node, &pick->friend->contact, &ask);
}

static void send_answer(struct node *node, const struct ask *ask, bool yes)
{
	MESSAGE(msg, MSG_ANSWER);

	put_u16(&msg, ask->ticket);
	put_u8(&msg, yes);
	node_send(node, &ask->asker, &msg);
}

static bool tie(struct select *s, struct bond *bond, const struct contact *contact)
{
	struct link *link = links_want(s->node, contact, WANT_BOND);

	if (!link)
		return false;
	bond->id = contact->id;
	bond->epoch = contact->epoch;
	bond->name = mark_of(contact->id);
	exchange_owe_card(s, link);
	s->relinked = s->rerouted = true;
	return true;
}

static bool make_room(struct select *s, const struct ask *ask)
{
	struct bond *weakest;

	if (bonds_room(s))
		return true;
	weakest = bonds_weakest(s, BOND_ACCEPTED);
	if (!weakest || (as_published(s) ? ask->bandwidth_mbit <= standing_of(s, weakest)
					 : ask->gain < bond_outbid(standing_of(s, weakest))))
		return false;
	bonds_release(s, weakest);
	return true;
}

static bool accept_bond(struct select *s, const struct ask *ask)
{
	struct bond *bond = bonds_find(s, mark_of(ask->asker.id));

	/* Of two that ask each other, the one with the lower id is heard. */
	if (bond && (bond->state == BOND_ASKED ? s->node->self.id < ask->asker.id
					       : bond->epoch == ask->asker.epoch))
		return false;
	if (bond && bond->state != BOND_ASKED)
		bonds_release(s, bond);
	if (!make_room(s, ask))
		return false;
	bond = bond_new(s, &(struct bond){ .state = BOND_ACCEPTED });
	if (tie(s, bond, &ask->asker))
		return true;
	bonds_release(s, bond);
	return false;
}

/* Whom a request for another node goes on to, or NULL. */
static const struct contact *introduce(struct select *s, const struct ask *ask)
{
	struct friend *asker = circle_find(s, ask->asker.id), *vacancy;
	const struct link *link;

	if (ask->name) {
		link = select_link(s, ask->name);
		return link ? &link->contact : NULL;
	}
	vacancy = plan_vacancy(s);
	if (!vacancy || !asker || vacancy->cost + 1 >= asker->cost)
		return NULL;

	/* Until their cards say so, since others may be asking at the same moment. */
	vacancy->card.room--;
	asker->cost = vacancy->cost + 1;
	return &vacancy->contact;
}

bool bonds_receive_ask(struct node *node, const struct contact *from, struct decoder *d)
{
	const struct contact *next;
	struct ask ask;

	ask.name = get_u32(d);
	ask.ticket = get_u16(d);
	ask.gain = get_u8(d);
	ask.bandwidth_mbit = get_u32(d);
	get_contact(d, &ask.asker, from);
	if (!decoder_done(d))
		return false;
	if (ask.name == mark_of(node->self.id)) {
		send_answer(node, &ask, accept_bond(select_wake(node), &ask));
	} else if (ask.asker.epoch == from->epoch && (next = introduce(select_wake(node), &ask))) {
		ask.name = mark_of(next->id);
		send_ask(node, next, &ask);
	} else {
		send_answer(node, &ask, false);
	}
	return true;
}

static void take_yes(struct select *s, struct bond *bond, const struct contact *from)
{
	const struct bond *known = bonds_find(s, mark_of(from->id));
	const struct friend *friend = circle_find(s, from->id);
	struct bond *ousted;

	if (known && known->state != BOND_ASKED) {
		bonds_release(s, bond);
		return;
	}
	set_state(s, bond, BOND_CHOSEN);
	if (!tie(s, bond, from)) {
		note_refusal(s, bond);
		bonds_release(s, bond);
		return;
	}
	bond->bucket = friend ? buckets_of(s, friend) : 0;
	ousted = bond->ousts ? bonds_find(s, bond->ousts) : NULL;
	if (ousted && ousted->state == BOND_CHOSEN)
		bonds_release(s, ousted);
}

bool bonds_receive_answer(struct node *node, const struct contact *from, struct decoder *d)
{
	struct select *s = node->select;
	u16 ticket = get_u16(d);
	u8 yes = get_u8(d);
	struct bond *bond;

	if (!decoder_done(d) || yes > 1)
		return false;
	bonds_for_each(s, bond)
	{
		if (bond->state != BOND_ASKED || bond->ticket != ticket)
			continue;
		if (yes) {
			take_yes(s, bond, from);
		} else {
			note_refusal(s, bond);
			bonds_release(s, bond);
			s->bonds.choose_soon = true;
			node_wake(node);
		}
		break;
	}
	return true;
}

bool bonds_take_swap(struct select *s)
{
	struct bonds *bonds = &s->bonds;

	if (s->round < bonds->swap_round) {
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
	if (bonds->tries >= TRIES_PER_ROUND)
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
		set_state(s, bond, BOND_HELD);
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
		bonds_ask(s, &pick);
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
	const struct associate *associate = link ? link->guest : NULL;
	bool chosen = bond->state == BOND_CHOSEN;

	if (!link || !(link->wants & WANT_BOND) || link->suspect) {
		struct friend *friend = circle_find(s, bond->id);

		circle_lose(s, &(struct contact){ .id = bond->id, .epoch = bond->epoch });
		if (chosen && !bond->confirmed)
			note_refusal(s, bond);
		recover(s, bond, chosen && bond->confirmed ? friend : NULL);
	} else if (associate && associate->bonded) {
		bond->confirmed = true;
		if (chosen && is_useless(s, bond))
			bonds_release(s, bond);
	} else if (bond->confirmed || s->round > bond->round + CONFIRM_ROUNDS) {
		if (chosen)
			note_refusal(s, bond);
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
			note_refusal(s, bond);
			bonds_release(s, bond);
		}
	}
	bonds->tries = 0;
	bonds->choose_soon |= bonds->unsure || (bonds->deferred && s->round >= bonds->swap_round);
}
