// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/reassign.h"

#include "overlay/select/asking.h"
#include "overlay/select/buckets.h"
#include "overlay/select/self.h"

#define ASK_ROUNDS 2
#define CONFIRM_ROUNDS 4
#define TRIES_PER_ROUND 4

/* A failed link is reserved for up to RESERVE_ROUNDS if the friend has this availability. */
#define RELIABLE 0.8
#define RESERVE_ROUNDS 40

void reassign_choose(struct select *s)
{
	struct social_links *table = &s->social_links;
	struct social_pick picks[MAX_SOCIAL_LINKS];
	unsigned int n;

	/* Wait for all answers, so that one new choice makes up for all the refusals. */
	if (table->in_state[SOCIAL_ASKED])
		return;
	table->choose_soon = false;
	if (table->tries >= TRIES_PER_ROUND || goes_by_ring(s))
		return;
	table->tries++;
	table->review = table->deferred = false;
	self_lookahead(s);
	n = s->variant->pick_links(s, picks);
	for (unsigned int i = 0; i < n; i++)
		asking_begin(s, &picks[i]);
}

/*
 * Section III-F: a failed link to a reliable friend is reserved, and one to an unreliable friend is
 * replaced from the same bucket. With no friend given, the link is just released.
 */
static void recover(struct select *s, struct social_link *social, const struct friend *friend)
{
	u8 bucket = social->bucket;
	struct social_pick pick;

	if (friend && friend_availability(s, friend) >= RELIABLE) {
		social_unlink(s, social);
		social_set_state(s, social, SOCIAL_RESERVED);
		return;
	}
	social_release(s, social);
	if (friend && buckets_pick_in(s, bucket, &pick)) {
		asking_begin(s, &pick);
		s->node->stats.social_links_replaced++;
	}
}

static void check_reserved(struct select *s, struct social_link *social, struct friend *friend)
{
	struct social_pick pick = { friend, social->short_id, UINT8_MAX, 0 };

	if (friend && friend->lookahead.n_links) {
		social_release(s, social);
		asking_begin(s, &pick);
	} else if (s->active_rounds > social->round + RESERVE_ROUNDS) {
		social_release(s, social);
	} else if (!friend || friend_availability(s, friend) < RELIABLE) {
		recover(s, social, friend);
	}
}

static bool is_useless(const struct select *s, const struct social_link *social)
{
	if (!s->friends.by_id.count || s->social_links.in_state[SOCIAL_OUTGOING] > s->k)
		return true;
	return s->active_rounds < s->social_links.prune_round &&
	       s->active_rounds > social->round + CONFIRM_ROUNDS &&
	       !s->variant->is_useful(s, social);
}

/*
 * Handles a link that has failed, that this node no longer needs, or that the other end has dropped
 * or never confirmed.
 */
static void check_established(struct select *s, struct social_link *social)
{
	const struct link *link = social_peer_link(s, social);
	const struct link_state *link_state = link ? link->guest : NULL;
	bool outgoing = social->state == SOCIAL_OUTGOING;

	if (!link || !(link->wants & WANT_SOCIAL) || link->suspect) {
		struct friend *friend = friend_find(s, social->id);

		friend_link_failed(s,
				   &(struct contact){ .id = social->id, .epoch = social->epoch });
		if (outgoing && !social->confirmed)
			social_note_refusal(s, social);
		recover(s, social, outgoing && social->confirmed ? friend : NULL);
	} else if (link_state && link_state->is_social) {
		social->confirmed = true;
		if (outgoing && is_useless(s, social))
			social_release(s, social);
	} else if (social->confirmed || s->active_rounds > social->round + CONFIRM_ROUNDS) {
		if (outgoing)
			social_note_refusal(s, social);
		social_release(s, social);
	}
}

void reassign_round(struct select *s)
{
	struct social_links *table = &s->social_links;

	/* Go backwards, because releasing a link moves the last one into its place. */
	for (unsigned int i = table->count; i--;) {
		struct social_link *social = &table->list[i];

		if (social->state == SOCIAL_RESERVED) {
			check_reserved(s, social, friend_find(s, social->id));
		} else if (social->state != SOCIAL_ASKED) {
			check_established(s, social);
		} else if (s->active_rounds >= social->round + ASK_ROUNDS) {
			social_note_refusal(s, social);
			social_release(s, social);
		}
	}
	table->tries = 0;
	table->choose_soon |=
		table->review || (table->deferred && s->active_rounds >= table->swap_round);
}
