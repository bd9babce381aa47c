// SPDX-License-Identifier: BSD-2-Clause
/* Asking for a bond, and the cap on those that a node accepts (section III-D). */
#include "overlay/select/social.h"

#define REFUSAL_ROUNDS 32

struct ask {
	struct contact asker;
	u32 name;
	u32 bandwidth_mbit;
	u16 ticket;
	u8 gain;
};

bool asking_was_refused(const struct select *s, u32 name)
{
	for (unsigned int i = 0; i < MAX_REFUSALS; i++) {
		if (s->bonds.refusals[i] == name)
			return true;
	}
	return false;
}

bool asking_is_open(const struct select *s, const struct friend *friend)
{
	u32 name = mark_of(friend->contact.id);

	return friend->card.n_marks && s->round >= friend->refused_round &&
	       !card_find(&s->card, name) && !bonds_find(s, name);
}

void asking_note_refusal(struct select *s, const struct bond *bond)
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

void asking_begin(struct select *s, const struct pick *pick)
{
	struct ask ask = { s->node->self, pick->name, s->card.bandwidth_mbit,
			   ++s->bonds.last_ticket, (u8)MIN(pick->gain, UINT8_MAX) };

	bonds_add(s, &(struct bond){ .id = pick->friend->contact.id,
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
	if (!weakest || (as_published(s) ? ask->bandwidth_mbit <= bond_standing(s, weakest)
					 : ask->gain < bond_outbid(bond_standing(s, weakest))))
		return false;
	bonds_release(s, weakest);
	return true;
}

/* A place among the chosen is set aside for the asker, so it needs no room among the accepted. */
static bool is_wanted_anyway(const struct select *s, const struct bond *bond)
{
	return bond->state == BOND_HELD ||
	       (bond->state == BOND_ASKED && !bond->ousts && !bonds_room(s));
}

static bool accept_bond(struct select *s, const struct ask *ask)
{
	struct bond *bond = bonds_find(s, mark_of(ask->asker.id));

	/* Of two that ask each other, the one with the lower id is heard. */
	if (bond && (bond->state == BOND_ASKED ? s->node->self.id < ask->asker.id
					       : bond->epoch == ask->asker.epoch))
		return false;
	if (bond && is_wanted_anyway(s, bond)) {
		bonds_set_state(s, bond, BOND_CHOSEN);
	} else {
		if (bond && bond->state != BOND_ASKED)
			bonds_release(s, bond);
		if (!make_room(s, ask))
			return false;
		bond = bonds_add(s, &(struct bond){ .state = BOND_ACCEPTED });
	}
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

bool asking_receive_ask(struct node *node, const struct contact *from, struct decoder *d)
{
	const struct contact *next;
	struct ask ask;

	ask.name = get_u32(d);
	ask.ticket = get_u16(d);
	ask.gain = get_u8(d);
	ask.bandwidth_mbit = get_u32(d);
	get_contact(d, &ask.asker, from);
	if (d->bad)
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
	bonds_set_state(s, bond, BOND_CHOSEN);
	if (!tie(s, bond, from)) {
		asking_note_refusal(s, bond);
		bonds_release(s, bond);
		return;
	}
	bond->bucket = friend ? buckets_of(s, friend) : 0;
	ousted = bond->ousts ? bonds_find(s, bond->ousts) : NULL;
	if (ousted && ousted->state == BOND_CHOSEN)
		bonds_release(s, ousted);
}

bool asking_receive_answer(struct node *node, const struct contact *from, struct decoder *d)
{
	struct select *s = node->select;
	u16 ticket = get_u16(d);
	u8 yes = get_u8(d);
	struct bond *bond;

	if (d->bad || yes > 1)
		return false;
	bonds_for_each(s, bond)
	{
		if (bond->state != BOND_ASKED || bond->ticket != ticket)
			continue;
		if (yes) {
			take_yes(s, bond, from);
		} else {
			asking_note_refusal(s, bond);
			bonds_release(s, bond);
			s->bonds.choose_soon = true;
			node_wake(node);
		}
		break;
	}
	return true;
}
