// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/social_link.h"

#include "overlay/select/state.h"

#define QUIET_ROUNDS 2
#define REFUSAL_ROUNDS 32
#define SWAPS_PER_DOUBLING 3
#define MAX_SWAP_SHIFT 8

struct social_link *social_find(const struct select *s, u32 short_id)
{
	struct social_link *social, *found = NULL;

	social_for_each(s, social) {
		if (social->short_id == short_id && (!found || social->epoch))
			found = social;
	}
	return found;
}

struct link *social_peer_link(const struct select *s, const struct social_link *social)
{
	return social->epoch ? links_find(&s->node->links, social->epoch) : NULL;
}

/* Also tells the link table how many links SELECT needs on top of the others. */
static void count(struct select *s, enum social_state state, int step)
{
	u8 *n = s->social_links.in_state;

	n[state] += step;
	s->node->links.extra =
		n[SOCIAL_OUTGOING] + n[SOCIAL_INCOMING] + (s->positions ? POSITION_LINKS : 0);
}

void social_set_state(struct select *s, struct social_link *social, enum social_state state)
{
	count(s, social->state, -1);
	count(s, state, 1);
	social->state = state;
	social->confirmed = false;
	social->round = s->active_rounds;
}

struct social_link *social_add(struct select *s, const struct social_link *model)
{
	struct social_links *table = &s->social_links;

	table->list = xreallocarray(table->list, table->count + 1, sizeof(*model));
	table->list[table->count] = *model;
	table->list[table->count].round = s->active_rounds;
	count(s, model->state, 1);
	return &table->list[table->count++];
}

void social_unlink(struct select *s, struct social_link *social)
{
	struct link *link = social_peer_link(s, social);

	social->epoch = 0;
	s->social_links.review = true;
	if (!link)
		return;
	link_set_want(s->node, link, WANT_SOCIAL, false);
	link_state_owe_lookahead(s, link);
	s->relinked = s->rerouted = true;
}

void social_release(struct select *s, struct social_link *social)
{
	social_unlink(s, social);
	count(s, social->state, -1);
	*social = s->social_links.list[--s->social_links.count];
}

unsigned int social_value(const struct select *s, const struct social_link *social)
{
	const struct link *link = social_peer_link(s, social);
	const struct link_state *link_state = link ? link->guest : NULL;

	return social->worth + (link_state ? link_state->worth : 0);
}

/* The other end is told of a large change at once, and of a small one with the next lookahead. */
void social_set_worth(struct select *s, struct social_link *social, u8 worth)
{
	struct link *link = social_peer_link(s, social);

	if (link && (worth > 2 * social->worth + 1 || social->worth > 2 * worth))
		link_state_owe_lookahead(s, link);
	social->worth = worth;
}

struct social_link *social_weakest(const struct select *s, enum social_state state)
{
	struct social_link *social, *weakest = NULL;
	unsigned int least = UINT32_MAX;

	/* New links are spared, because their worth is not known yet. */
	social_for_each(s, social) {
		if (social->state == state && s->active_rounds > social->round + 1 &&
		    s->variant->priority(s, social) < least) {
			least = s->variant->priority(s, social);
			weakest = social;
		}
	}
	return weakest;
}

unsigned int social_free_outgoing(const struct select *s)
{
	const u8 *n = s->social_links.in_state;
	unsigned int taken = n[SOCIAL_ASKED] + n[SOCIAL_OUTGOING] + n[SOCIAL_RESERVED];

	return s->k - MIN(taken, s->k);
}

unsigned int social_room(const struct select *s)
{
	return s->k - MIN(s->social_links.in_state[SOCIAL_INCOMING], s->k);
}

u8 social_price(const struct select *s)
{
	const struct social_link *weakest = social_weakest(s, SOCIAL_INCOMING);

	return weakest ? (u8)MIN(social_value(s, weakest), UINT8_MAX) : UINT8_MAX;
}

/*
 * Whether an outgoing link has gone quiet. Other nodes may drop the silent peer from their
 * lookaheads before this node notices the failure. The link would then look worthless and be
 * swapped away, when it ought to be reserved.
 */
static bool awaits_a_friend(const struct select *s)
{
	const struct social_link *social;

	social_for_each(s, social) {
		const struct link *link =
			social->state == SOCIAL_OUTGOING ? social_peer_link(s, social) : NULL;

		if (link && rounds_past(s->node, link->liveness.heard_us, QUIET_ROUNDS))
			return true;
	}
	return false;
}

bool social_take_swap(struct select *s)
{
	struct social_links *table = &s->social_links;

	if (s->active_rounds < table->swap_round || awaits_a_friend(s)) {
		table->deferred = true;
		return false;
	}
	table->swap_round = s->active_rounds + (1 << table->swaps / SWAPS_PER_DOUBLING);
	table->swaps += table->swaps < SWAPS_PER_DOUBLING * MAX_SWAP_SHIFT;
	return true;
}

void social_note_refusal(struct select *s, const struct social_link *social)
{
	struct friend *friend = friend_find(s, social->id);

	if (friend && !social->short_id)
		friend->heard.vacancy = 0;
	else if (friend && social->short_id == lookahead_id(social->id))
		friend->ask_again_round = s->active_rounds + REFUSAL_ROUNDS;
	else
		s->social_links.refusals[s->social_links.next_refusal++ % MAX_REFUSALS] =
			social->short_id;
}

bool social_was_refused(const struct select *s, u32 short_id)
{
	for (unsigned int i = 0; i < MAX_REFUSALS; i++) {
		if (s->social_links.refusals[i] == short_id)
			return true;
	}
	return false;
}
