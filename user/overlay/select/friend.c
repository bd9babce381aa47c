// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/friend.h"

#include <stdlib.h>

#include "overlay/select/state.h"

struct friend *friend_find(const struct select *s, u64 id)
{
	return map_get(&s->friends.by_id, id);
}

static void note_change(struct select *s)
{
	s->friends.changed = s->social_links.review = true;
	s->social_links.swaps = 0;
}

struct friend *friend_add(struct select *s, u64 id)
{
	struct friend *friend = friend_find(s, id);

	if (!friend) {
		friend = xcalloc(1, sizeof(*friend));
		friend->contact.id = id;
		map_put(&s->friends.by_id, id, friend);
		note_change(s);
	}
	return friend;
}

void friend_forget_if_stranger(struct select *s, struct friend *friend)
{
	if (friend->feed || friend->follower)
		return;
	if (s->friends.probed == friend)
		s->friends.probed = NULL;
	lookahead_clear(&friend->lookahead);
	free(map_del(&s->friends.by_id, friend->contact.id));
	note_change(s);
	s->social_links.prune_round = s->active_rounds + DEAD_ROUNDS;
}

void friend_set_follower(struct select *s, struct friend *friend, bool follower)
{
	if (friend->follower == follower)
		return;
	friend->follower = follower;
	friend->cost = UNREACHED_COST;
	friend->told = (struct advice){ 0 };
	s->friends.n_followers += follower ? 1 : -1;
	s->advice_stale = s->social_links.review = true;
	s->relinked |= !!lookahead_find(&s->lookahead, lookahead_id(friend->contact.id));
}

void friend_set_present(struct select *s, struct friend *friend, const struct contact *contact)
{
	if (!friend->seen_round)
		friend->seen_round = friend->changed_round = s->active_rounds;
	if (!friend->present)
		friend->away_rounds += s->active_rounds - friend->changed_round;
	friend->knows_sketch &= friend->contact.epoch == contact->epoch;
	friend->contact = *contact;
	friend->present = true;
	friend->sought = false;
	if (s->friends.probed == friend)
		s->friends.probed = NULL;
}

void friend_set_away(struct select *s, struct friend *friend, u32 rounds)
{
	if (friend->present)
		friend->changed_round =
			s->active_rounds - MIN(rounds, s->active_rounds - friend->seen_round);
	friend->present = friend->owed_lookahead = false;
	friend->heard = (struct advice){ 0 };
	lookahead_clear(&friend->lookahead);
	s->advice_stale = s->social_links.review = true;
	if (friend->feed)
		feed_review(s, friend->feed);
}

void friend_link_failed(struct select *s, const struct contact *contact)
{
	struct friend *friend = friend_find(s, contact->id);

	if (!friend || !friend->present || friend->contact.epoch != contact->epoch)
		return;
	friend_set_away(s, friend, SUSPECT_ROUNDS);

	/* The friend may still be alive, with only the path to it broken. */
	friend->sought = s->friends.busy = true;
}

void friend_owe_lookahead(struct select *s, struct friend *friend)
{
	friend->owed_lookahead = friend->present;
	s->friends.busy |= friend->present;
}

double friend_availability(const struct select *s, const struct friend *friend)
{
	u32 away = friend->away_rounds +
		   (friend->present ? 0 : s->active_rounds - friend->changed_round);

	return friend->seen_round ? 1 - (double)away / (s->active_rounds - friend->seen_round + 1)
				  : 0;
}

void friend_table_free(struct select *s)
{
	struct friend *friend;

	map_for_each(&s->friends.by_id, friend) {
		lookahead_clear(&friend->lookahead);
		free(friend);
	}
	map_clear(&s->friends.by_id);
}
