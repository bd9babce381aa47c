// SPDX-License-Identifier: BSD-2-Clause
/* The node's friends, which it owns, and their availability (section III-F). */
#include <stdlib.h>

#include "overlay/select/social.h"

/* A new follower takes a long way after so many rounds, and later if it follows many at once. */
#define MIN_HOLD_ROUNDS 2
#define MAX_HOLD_ROUNDS 6

static void note_change(struct select *s)
{
	s->circle.changed = s->bonds.unsure = true;
	s->bonds.swaps = 0;
}

struct friend *circle_add(struct select *s, u64 id)
{
	struct friend *friend = circle_find(s, id);

	if (!friend) {
		friend = xcalloc(1, sizeof(*friend));
		friend->contact.id = id;
		map_put(&s->circle.friends, id, friend);
		note_change(s);
	}
	return friend;
}

void circle_forget_if_stranger(struct select *s, struct friend *friend)
{
	if (friend->feed || friend->follower)
		return;
	if (s->circle.probed == friend)
		s->circle.probed = NULL;
	card_clear(&friend->card);
	free(map_del(&s->circle.friends, friend->contact.id));
	note_change(s);
	s->bonds.prune_round = s->round + DEAD_ROUNDS;
}

void circle_set_follower(struct select *s, struct friend *friend, bool follower)
{
	if (friend->follower == follower)
		return;
	friend->follower = follower;
	friend->cost = UNREACHED_COST;
	friend->told = (struct advice){ 0 };
	s->circle.n_followers += follower ? 1 : -1;
	s->replan = s->bonds.unsure = true;
	s->relinked |= !!card_find(&s->card, mark_of(friend->contact.id));
}

double circle_availability(const struct select *s, const struct friend *friend)
{
	u32 away = friend->away_rounds + (friend->present ? 0 : s->round - friend->changed_round);

	return friend->seen_round ? 1 - (double)away / (s->round - friend->seen_round + 1) : 0;
}

void circle_set_present(struct select *s, struct friend *friend, const struct contact *contact)
{
	if (!friend->seen_round)
		friend->seen_round = friend->changed_round = s->round;
	if (!friend->present)
		friend->away_rounds += s->round - friend->changed_round;
	friend->has_sketch &= friend->contact.epoch == contact->epoch;
	friend->contact = *contact;
	friend->present = true;
	friend->sought = false;
	if (s->circle.probed == friend)
		s->circle.probed = NULL;
}

void circle_set_away(struct select *s, struct friend *friend, u32 rounds)
{
	if (friend->present)
		friend->changed_round = s->round - MIN(rounds, s->round - friend->seen_round);
	friend->present = friend->stale = false;
	friend->heard = (struct advice){ 0 };
	card_clear(&friend->card);
	s->replan = s->bonds.unsure = true;
	if (friend->feed)
		feed_review(s, friend->feed);
}

struct friend *circle_follow(struct select *s, struct feed *feed)
{
	struct friend *friend = circle_add(s, feed->id);

	friend->feed = feed;
	feed->hold_rounds = (u8)MIN(
		MIN_HOLD_ROUNDS + s->circle.new_follows / FOLLOWS_PER_HOLD_ROUND, MAX_HOLD_ROUNDS);
	s->circle.new_follows++;
	s->bonds.unsure = true;
	if (friend->present)
		gossip_send_card(s, friend, true);
	else
		gossip_seek(s, friend);
	return friend;
}

void circle_unfollow(struct select *s, struct friend *friend)
{
	friend->feed = NULL;
	friend->sought = false;
	friend->sought_tag = 0;
	if (friend->present)
		gossip_send_card(s, friend, false);
	s->bonds.unsure = true;
	circle_forget_if_stranger(s, friend);
}

void circle_note_run(struct select *s, struct friend *owner, u16 tag)
{
	if (!tag) {
		owner->sought_tag = 0;
		if (owner->present)
			circle_set_away(s, owner, 0);
	} else if (tag != owner->sought_tag) {
		owner->sought_tag = tag;
		if (!owner->present || tag != tag_of(owner->contact.epoch))
			gossip_seek(s, owner);
	}
}

void circle_lose(struct select *s, const struct contact *contact)
{
	struct friend *friend = circle_find(s, contact->id);

	if (!friend || !friend->present || friend->contact.epoch != contact->epoch)
		return;
	circle_set_away(s, friend, SUSPECT_ROUNDS);

	/* It may be the path alone that has failed. */
	friend->sought = s->circle.busy = true;
}

void circle_free(struct select *s)
{
	struct friend *friend;

	map_for_each(&s->circle.friends, friend) {
		card_clear(&friend->card);
		free(friend);
	}
	map_clear(&s->circle.friends);
}
