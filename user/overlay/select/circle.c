// SPDX-License-Identifier: BSD-2-Clause
/*
 * The node's friends: finding them by name, swapping cards with them (Algorithms 3 and 4), and
 * their availability (section III-F). Cards may be lost, since no route depends on one.
 */
#include <stdlib.h>

#include "overlay/select/social.h"

/* Further followers get the feed too, but by the ring. */
#define MAX_FOLLOWERS 16384

/* A card may need a handshake, and a daemon has only so many under way. */
#define CARDS_PER_ROUND 96

#define PROBE_ROUNDS 4
#define MAX_MISSES 3
#define SEEK_ROUNDS 2

/* A new follower takes a long way after so many rounds, and later if it follows many at once. */
#define MIN_HOLD_ROUNDS 2
#define MAX_HOLD_ROUNDS 10
#define FOLLOWS_PER_HOLD_ROUND 3

enum card_flag {
	CARD_FOLLOWING = 1 << 0, /* I follow you */
	CARD_FOLLOWED = 1 << 1,	 /* you follow me, as far as I know */
	CARD_REPLY = 1 << 2,	 /* send me all of yours */
	CARD_ADVICE = 1 << 3,
	CARD_SKETCH = 1 << 4,
};

struct letter {
	u8 flags;
	struct card card;
	struct advice advice;
	unsigned int n_sketch;
	u32 marks[MAX_MARKS];
	u32 sketch[SKETCH_SIZE];
};

static void refresh_sketch(struct circle *circle)
{
	struct friend *friend;

	if (circle->changed && strength_sketch(circle)) {
		map_for_each(&circle->friends, friend)
			friend->has_sketch = false;
	}
	circle->changed = false;
}

static void send_card(struct select *s, struct friend *friend, bool reply)
{
	bool advises = friend->told.parent || friend->told.vacancy;
	const struct circle *circle = &s->circle;
	MESSAGE(msg, MSG_CARD);

	put_u8(&msg, (friend->feed ? CARD_FOLLOWING : 0) | (friend->follower ? CARD_FOLLOWED : 0) |
			     (reply ? CARD_REPLY : 0) | (advises ? CARD_ADVICE : 0) |
			     (friend->has_sketch ? 0 : CARD_SKETCH));
	card_put(&msg, select_card(s));
	if (advises) {
		put_u32(&msg, friend->told.parent);
		put_u32(&msg, friend->told.waypoint);
		put_u8(&msg, friend->told.cost);
		put_u8(&msg, friend->told.vacancy);
	}
	for (unsigned int i = 0; !friend->has_sketch && i < circle->n_sketch; i++)
		put_u32(&msg, circle->sketch[i]);
	friend->stale = false;
	friend->has_sketch = true;
	node_send(s->node, &friend->contact, &msg);
}

static bool get_letter(struct decoder *d, struct letter *letter)
{
	letter->flags = get_u8(d);
	card_get(d, &letter->card, letter->marks);
	letter->advice = (struct advice){ 0 };
	if (letter->flags & CARD_ADVICE) {
		letter->advice.parent = get_u32(d);
		letter->advice.waypoint = get_u32(d);
		letter->advice.cost = get_u8(d);
		letter->advice.vacancy = get_u8(d);
	}
	letter->n_sketch = 0;
	while (letter->flags & CARD_SKETCH && d->left && letter->n_sketch < SKETCH_SIZE)
		letter->sketch[letter->n_sketch++] = get_u32(d);
	return decoder_done(d);
}

void circle_owe_card(struct select *s, struct friend *friend)
{
	friend->stale = friend->present;
	s->circle.busy |= friend->present;
}

static void note_change(struct select *s)
{
	s->circle.changed = s->bonds.unsure = true;
	s->bonds.swaps = 0;
}

static struct friend *befriend(struct select *s, u64 id)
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

static void forget_if_stranger(struct select *s, struct friend *friend)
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

static void set_follower(struct select *s, struct friend *friend, bool follower)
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

static void set_present(struct select *s, struct friend *friend, const struct contact *contact)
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

/* It has been silent for so many rounds already. */
static void set_away(struct select *s, struct friend *friend, u32 rounds)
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

static void send_seek(struct node *node, const struct link *next, u64 id,
		      const struct contact *origin, u8 hops)
{
	MESSAGE(msg, MSG_SEEK);

	put_u8(&msg, hops);
	put_u64(&msg, id);
	put_contact(&msg, origin);
	node_send(node, &next->contact, &msg);
}

static void note_absent(struct select *s, struct friend *friend)
{
	friend->sought = false;
	if (friend->feed) {
		friend->feed->hold_rounds = 0;
		feed_review(s, friend->feed);
	}
}

static void seek(struct select *s, struct friend *friend)
{
	const struct link *next = select_next_hop(s->node, friend->contact.id);

	friend->sought = s->circle.busy = true;
	if (next)
		send_seek(s->node, next, friend->contact.id, &s->node->self, 0);
	else if (s->node->ring.settled)
		note_absent(s, friend);
}

static void send_absent(struct node *node, const struct contact *to, u64 id)
{
	MESSAGE(msg, MSG_ABSENT);

	put_u64(&msg, id);
	node_send(node, to, &msg);
}

/* NULL at the bound. */
static struct friend *take_follower(struct select *s, const struct contact *contact)
{
	struct friend *friend = circle_find(s, contact->id);

	if (!(friend && friend->follower) && s->circle.n_followers == MAX_FOLLOWERS) {
		s->node->stats.followers_refused++;
		send_absent(s->node, contact, s->node->self.id);
		return NULL;
	}
	friend = befriend(s, contact->id);
	set_follower(s, friend, true);
	return friend;
}

bool circle_receive_seek(struct node *node, const struct contact *from, struct decoder *d)
{
	u8 hops = get_u8(d);
	u64 id = get_u64(d);
	const struct link *next;
	struct contact origin;
	struct friend *friend;

	get_contact(d, &origin, from);
	if (!decoder_done(d) || origin.id == id)
		return false;
	if (id != node->self.id) {
		next = select_next_hop(node, id);
		if (!next)
			send_absent(node, &origin, id);
		else if (hops < RING_MAX_HOPS)
			send_seek(node, next, id, &origin, hops + 1);
	} else if ((friend = take_follower(select_wake(node), &origin))) {
		set_present(node->select, friend, &origin);
		send_card(node->select, friend, true);
	}
	return true;
}

bool circle_receive_absent(struct node *node, const struct contact *from __attribute__((unused)),
			   struct decoder *d)
{
	struct friend *friend = circle_find(node->select, get_u64(d));

	if (!decoder_done(d))
		return false;
	if (friend)
		note_absent(node->select, friend);
	return true;
}

static void read_letter(struct select *s, struct friend *friend, const struct letter *letter)
{
	bool is_first = !friend->card.n_marks;
	bool news = friend->card.position != letter->card.position && as_published(s);

	if (letter->card.room && !friend->card.room) {
		friend->refused_round = 0;
		s->bonds.unsure = true;
	}
	news |= card_copy(&friend->card, &letter->card);
	s->replan |= news && friend->follower;
	news |= friend->heard.parent != letter->advice.parent ||
		friend->heard.waypoint != letter->advice.waypoint ||
		friend->heard.vacancy != letter->advice.vacancy;
	friend->heard = letter->advice;
	s->bonds.unsure |= news;
	if (letter->flags & CARD_SKETCH)
		friend->mutual = strength_mutual(&s->circle, letter->sketch, letter->n_sketch);
	if (!friend->feed)
		return;

	/* Now and then a way gets another chance, since the paths behind it change. */
	friend->feed->spurned &= !(letter->flags & CARD_REPLY);
	if (news || letter->flags & CARD_REPLY)
		feed_review(s, friend->feed);
	if (is_first) {
		position_meet(s, friend);
		s->bonds.choose_soon |= s->circle.new_follows <= FOLLOWS_PER_HOLD_ROUND;
	}
}

bool circle_receive_card(struct node *node, const struct contact *from, struct decoder *d)
{
	struct friend stranger = { .contact = *from, .has_sketch = true }, *friend;
	struct letter letter;
	struct select *s;

	if (!get_letter(d, &letter) || from->id == node->self.id)
		return false;
	s = select_wake(node);
	friend = letter.flags & CARD_FOLLOWING ? take_follower(s, from) : circle_find(s, from->id);
	if (!friend) {
		if (letter.flags & CARD_FOLLOWED)
			send_card(s, &stranger, false);
		return true;
	}
	set_follower(s, friend, letter.flags & CARD_FOLLOWING);
	set_present(s, friend, from);
	read_letter(s, friend, &letter);
	if (letter.flags & CARD_REPLY || !(letter.flags & CARD_FOLLOWED) != !friend->feed) {
		friend->has_sketch &= !(letter.flags & CARD_REPLY);
		send_card(s, friend, false);
	}
	forget_if_stranger(s, friend);
	return true;
}

struct friend *circle_follow(struct select *s, struct feed *feed)
{
	struct friend *friend = befriend(s, feed->id);

	friend->feed = feed;
	feed->hold_rounds = (u8)MIN(
		MIN_HOLD_ROUNDS + s->circle.new_follows / FOLLOWS_PER_HOLD_ROUND, MAX_HOLD_ROUNDS);
	s->circle.new_follows++;
	s->bonds.unsure = true;
	if (friend->present)
		send_card(s, friend, true);
	else
		seek(s, friend);
	return friend;
}

void circle_unfollow(struct select *s, struct friend *friend)
{
	friend->feed = NULL;
	friend->sought = false;
	friend->sought_tag = 0;
	if (friend->present)
		send_card(s, friend, false);
	s->bonds.unsure = true;
	forget_if_stranger(s, friend);
}

void circle_note_run(struct select *s, struct friend *owner, u16 tag)
{
	if (!tag) {
		owner->sought_tag = 0;
		if (owner->present)
			set_away(s, owner, 0);
	} else if (tag != owner->sought_tag) {
		owner->sought_tag = tag;
		if (!owner->present || tag != tag_of(owner->contact.epoch))
			seek(s, owner);
	}
}

void circle_lose(struct select *s, const struct contact *contact)
{
	struct friend *friend = circle_find(s, contact->id);

	if (!friend || !friend->present || friend->contact.epoch != contact->epoch)
		return;
	set_away(s, friend, SUSPECT_ROUNDS);

	/* It may be the path alone that has failed. */
	friend->sought = s->circle.busy = true;
}

/* The next friend from the cursor on, round and round. There must be one. */
static struct friend *next_friend(const struct circle *circle, u32 *cursor)
{
	struct friend *friend = map_next(&circle->friends, cursor);

	if (friend)
		return friend;
	*cursor = 0;
	return map_next(&circle->friends, cursor);
}

static void give_up_on(struct select *s, struct friend *friend)
{
	s->circle.probed = NULL;
	if (friend->present) {
		set_away(s, friend, MAX_MISSES);
	} else {
		set_follower(s, friend, false);
		forget_if_stranger(s, friend);
	}
}

/* Each friend in its turn is asked for its card. A follower that misses two turns is forgotten. */
static void probe(struct select *s)
{
	struct circle *circle = &s->circle;
	struct friend *friend = circle->probed;

	if (friend && ++circle->misses == MAX_MISSES) {
		give_up_on(s, friend);
		return;
	}
	if (!friend) {
		if (s->round % PROBE_ROUNDS || !circle->friends.count)
			return;
		friend = next_friend(circle, &circle->probe_cursor);
		circle->misses = 0;
		if (friend->feed && !friend->present && friend->feed->supply.tag)
			seek(s, friend);
		if (!friend->present && !friend->follower)
			return;
	}
	circle->probed = friend;
	friend->has_sketch = false;
	send_card(s, friend, true);
}

static void send_what_is_owed(struct select *s)
{
	struct circle *circle = &s->circle;
	unsigned int sent = 0;

	circle->busy = false;
	for (u32 i = 0; i < circle->friends.count && sent < CARDS_PER_ROUND; i++) {
		struct friend *friend = next_friend(circle, &circle->send_cursor);

		sent += friend->stale || friend->sought;
		if (friend->sought && friend->feed) {
			circle->busy = true;
			if (s->round % SEEK_ROUNDS == 0 && friend->feed->hold_rounds <= 1)
				seek(s, friend);
		} else if (friend->stale || friend->sought) {
			send_card(s, friend, friend->sought);
			friend->sought = false;
		}
	}
	circle->busy |= sent == CARDS_PER_ROUND;
}

void circle_round(struct select *s, bool new_card)
{
	struct circle *circle = &s->circle;
	struct friend *friend;

	circle->new_follows /= 2;
	refresh_sketch(circle);
	if (new_card) {
		map_for_each(&circle->friends, friend)
			circle_owe_card(s, friend);
	}
	probe(s);
	if (circle->busy)
		send_what_is_owed(s);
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
