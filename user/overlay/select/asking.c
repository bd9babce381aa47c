// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/asking.h"

#include "overlay/select/advice.h"
#include "overlay/select/buckets.h"
#include "overlay/select/self.h"

struct link_request {
	struct contact asker;
	u32 short_id; /* of the node that is wanted, or 0 for any follower of the receiver */
	u32 bandwidth_mbit;
	u16 ticket;
	u8 gain;
};

static void send_ask(struct node *node, const struct contact *to, const struct link_request *ask)
{
	MESSAGE(msg, MSG_ASK);

	put_u32(&msg, ask->short_id);
	put_u16(&msg, ask->ticket);
	put_u8(&msg, ask->gain);
	put_u32(&msg, ask->bandwidth_mbit);
	put_contact(&msg, &ask->asker);
	node_send(node, to, &msg);
}

void asking_begin(struct select *s, const struct social_pick *pick)
{
	struct link_request ask = { s->node->self, pick->short_id, s->lookahead.bandwidth_mbit,
				    ++s->social_links.last_ticket, (u8)MIN(pick->gain, UINT8_MAX) };

	social_add(s, &(struct social_link){ .id = pick->friend->contact.id,
					     .short_id = pick->short_id,
					     .replaces = pick->replaces,
					     .ticket = ask.ticket,
					     .state = SOCIAL_ASKED,
					     .worth = ask.gain });
	send_ask(s->node, &pick->friend->contact, &ask);
}

static void send_answer(struct node *node, const struct link_request *ask, bool yes)
{
	MESSAGE(msg, MSG_ANSWER);

	put_u16(&msg, ask->ticket);
	put_u8(&msg, yes);
	node_send(node, &ask->asker, &msg);
}

/* Opens the link. Returns false if the link table refuses it. */
static bool establish(struct select *s, struct social_link *social, const struct contact *contact)
{
	struct link *link = links_want(s->node, contact, WANT_SOCIAL);

	if (!link)
		return false;
	social->id = contact->id;
	social->epoch = contact->epoch;
	social->short_id = lookahead_id(contact->id);
	link_state_owe_lookahead(s, link);
	s->relinked = s->rerouted = true;
	return true;
}

/* A node that is full drops its weakest incoming link if the request outbids it. */
static bool make_room(struct select *s, const struct link_request *ask)
{
	struct social_link *weakest;

	if (social_room(s))
		return true;
	weakest = social_weakest(s, SOCIAL_INCOMING);
	if (!weakest ||
	    !s->variant->outbids(ask->gain, ask->bandwidth_mbit, s->variant->priority(s, weakest)))
		return false;
	social_release(s, weakest);
	return true;
}

/* Whether the asker can have the outgoing link that is set aside for it, and so needs no room. */
static bool is_wanted_anyway(const struct select *s, const struct social_link *social)
{
	return social->state == SOCIAL_RESERVED ||
	       (social->state == SOCIAL_ASKED && !social->replaces && !social_room(s));
}

static bool accept_link(struct select *s, const struct link_request *ask)
{
	struct social_link *social = social_find(s, lookahead_id(ask->asker.id));

	/* If two nodes ask each other, only the request from the lower id is granted. */
	if (social && (social->state == SOCIAL_ASKED ? s->node->self.id < ask->asker.id
						     : social->epoch == ask->asker.epoch))
		return false;
	if (social && is_wanted_anyway(s, social)) {
		social_set_state(s, social, SOCIAL_OUTGOING);
	} else {
		if (social && social->state != SOCIAL_ASKED)
			social_release(s, social);
		if (!make_room(s, ask))
			return false;
		social = social_add(s, &(struct social_link){ .state = SOCIAL_INCOMING });
	}
	if (establish(s, social, &ask->asker))
		return true;
	social_release(s, social);
	return false;
}

/* Returns the node to which a request that is not for this node is passed on, or NULL. */
static const struct contact *introduce(struct select *s, const struct link_request *ask)
{
	struct friend *asker = friend_find(s, ask->asker.id), *vacancy;
	const struct link *link;

	if (ask->short_id) {
		link = self_find_link(s, ask->short_id);
		return link ? &link->contact : NULL;
	}
	vacancy = advice_best_vacancy(s);
	if (!vacancy || !asker || vacancy->cost + 1 >= asker->cost)
		return NULL;

	/*
	 * Assume that the link is made, since other followers may ask before the next lookaheads
	 * show it.
	 */
	vacancy->lookahead.room--;
	asker->cost = vacancy->cost + 1;
	return &vacancy->contact;
}

bool asking_receive_ask(struct node *node, const struct contact *from, struct decoder *d)
{
	const struct contact *next;
	struct link_request ask;

	ask.short_id = get_u32(d);
	ask.ticket = get_u16(d);
	ask.gain = get_u8(d);
	ask.bandwidth_mbit = get_u32(d);
	get_contact(d, &ask.asker, from);
	if (d->bad)
		return false;
	if (ask.short_id == lookahead_id(node->self.id)) {
		send_answer(node, &ask, accept_link(self_wake(node), &ask));
	} else if (ask.asker.epoch == from->epoch && (next = introduce(self_wake(node), &ask))) {
		ask.short_id = lookahead_id(next->id);
		send_ask(node, next, &ask);
	} else {
		send_answer(node, &ask, false);
	}
	return true;
}

static void take_yes(struct select *s, struct social_link *social, const struct contact *from)
{
	const struct social_link *known = social_find(s, lookahead_id(from->id));
	const struct friend *friend = friend_find(s, from->id);
	struct social_link *replaced;

	if (known && known->state != SOCIAL_ASKED) {
		social_release(s, social);
		return;
	}
	social_set_state(s, social, SOCIAL_OUTGOING);
	if (!establish(s, social, from)) {
		social_note_refusal(s, social);
		social_release(s, social);
		return;
	}
	social->bucket = friend ? buckets_of(s, friend) : 0;
	replaced = social->replaces ? social_find(s, social->replaces) : NULL;
	if (replaced && replaced->state == SOCIAL_OUTGOING)
		social_release(s, replaced);
}

bool asking_receive_answer(struct node *node, const struct contact *from, struct decoder *d)
{
	struct select *s = node->select;
	u16 ticket = get_u16(d);
	u8 yes = get_u8(d);
	struct social_link *social;

	if (d->bad || yes > 1)
		return false;
	social_for_each(s, social) {
		if (social->state != SOCIAL_ASKED || social->ticket != ticket)
			continue;
		if (yes) {
			take_yes(s, social, from);
		} else {
			social_note_refusal(s, social);
			social_release(s, social);
			s->social_links.choose_soon = true;
			node_wake(node);
		}
		break;
	}
	return true;
}
