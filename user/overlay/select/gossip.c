// SPDX-License-Identifier: BSD-2-Clause
/*
 * Finding friends by name, and swapping cards with them (Algorithms 3 and 4). Cards may be lost,
 * since no route depends on one.
 */
#include "overlay/select/social.h"

#include "overlay/ring/ring.h"

/* Further followers get the feed too, but by the ring. */
#define MAX_FOLLOWERS 16384

/* A card may need a handshake, and a daemon has only so many under way. */
#define CARDS_PER_ROUND 96

#define PROBE_ROUNDS 4

/* A node is probed as often as if it had no more friends than this, however many it has. */
#define MAX_PROBERS 32
#define MAX_MISSES 3
#define SEEK_ROUNDS 2

enum card_flag {
	CARD_FOLLOWING = 1 << 0, /* I follow you */
	CARD_FOLLOWED = 1 << 1,	 /* you follow me, as far as I know */
	CARD_REPLY = 1 << 2,	 /* send me all of yours */
	CARD_ADVICE = 1 << 3,
	CARD_SKETCH = 1 << 4,
};

struct letter {
	u8 flags;
	u16 n_friends;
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

void gossip_send_card(struct select *s, struct friend *friend, bool reply)
{
	bool advises = friend->told.parent || friend->told.vacancy;
	bool sketches = as_published(s) && !friend->has_sketch;
	const struct circle *circle = &s->circle;
	MESSAGE(msg, MSG_CARD);

	put_u8(&msg, (friend->feed ? CARD_FOLLOWING : 0) | (friend->follower ? CARD_FOLLOWED : 0) |
			     (reply ? CARD_REPLY : 0) | (advises ? CARD_ADVICE : 0) |
			     (sketches ? CARD_SKETCH : 0));
	put_u16(&msg, MIN(circle->friends.count, UINT16_MAX));
	card_put(&msg, select_card(s));
	if (advises) {
		put_u32(&msg, friend->told.parent);
		put_u32(&msg, friend->told.waypoint);
		put_u8(&msg, friend->told.cost);
		put_u8(&msg, friend->told.vacancy);
	}
	if (sketches) {
		size_t list = begin_list(&msg);

		for (unsigned int i = 0; i < circle->n_sketch; i++)
			put_u32(&msg, circle->sketch[i]);
		end_list(&msg, list);
	}
	friend->stale = false;
	friend->has_sketch = true;
	node_send(s->node, &friend->contact, &msg);
}

static bool get_letter(struct decoder *d, struct letter *letter)
{
	letter->flags = get_u8(d);
	letter->n_friends = get_u16(d);
	card_get(d, &letter->card, letter->marks);
	letter->advice = (struct advice){ 0 };
	if (letter->flags & CARD_ADVICE) {
		letter->advice.parent = get_u32(d);
		letter->advice.waypoint = get_u32(d);
		letter->advice.cost = get_u8(d);
		letter->advice.vacancy = get_u8(d);
	}
	letter->n_sketch = 0;
	enter_list(d);
	while (letter->flags & CARD_SKETCH && d->left && letter->n_sketch < SKETCH_SIZE)
		letter->sketch[letter->n_sketch++] = get_u32(d);
	return decoder_done(d);
}

void gossip_owe_card(struct select *s, struct friend *friend)
{
	friend->stale = friend->present;
	s->circle.busy |= friend->present;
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

void gossip_seek(struct select *s, struct friend *friend)
{
	const struct link *next = select_next_hop(s->node, friend->contact.id);

	friend->sought = s->circle.busy = true;
	if (next)
		send_seek(s->node, next, friend->contact.id, &s->node->self, 0);
	else if (s->node->ring->settled)
		note_absent(s, friend);
}

static void send_absent(struct node *node, const struct contact *to, u64 id)
{
	MESSAGE(msg, MSG_ABSENT);

	put_u64(&msg, id);
	node_send_watched(node, to, &msg);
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
	friend = circle_add(s, contact->id);
	circle_set_follower(s, friend, true);
	return friend;
}

bool gossip_receive_seek(struct node *node, const struct contact *from, struct decoder *d)
{
	u8 hops = get_u8(d);
	u64 id = get_u64(d);
	const struct link *next;
	struct contact origin;
	struct friend *friend;

	get_contact(d, &origin, from);
	if (d->bad || origin.id == id)
		return false;
	if (id != node->self.id) {
		next = select_next_hop(node, id);
		if (!next)
			send_absent(node, &origin, id);
		else if (hops < RING_MAX_HOPS)
			send_seek(node, next, id, &origin, hops + 1);
	} else if ((friend = take_follower(select_wake(node), &origin))) {
		circle_set_present(node->select, friend, &origin);
		reach_watch(node, &origin);
		gossip_send_card(node->select, friend, true);
	}
	return true;
}

bool gossip_receive_absent(struct node *node, const struct contact *from __attribute__((unused)),
			   struct decoder *d)
{
	struct friend *friend = circle_find(node->select, get_u64(d));

	if (d->bad)
		return false;
	if (friend)
		note_absent(node->select, friend);
	return true;
}

static void read_letter(struct select *s, struct friend *friend, const struct letter *letter)
{
	bool is_first = !friend->card.n_marks;
	bool news = friend->card.position != letter->card.position;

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
	friend->n_friends = letter->n_friends;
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

bool gossip_receive_card(struct node *node, const struct contact *from, struct decoder *d)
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
			gossip_send_card(s, &stranger, false);
		return true;
	}
	circle_set_follower(s, friend, letter.flags & CARD_FOLLOWING);
	circle_set_present(s, friend, from);
	read_letter(s, friend, &letter);
	if (letter.flags & CARD_REPLY || !(letter.flags & CARD_FOLLOWED) != !friend->feed) {
		friend->has_sketch &= !(letter.flags & CARD_REPLY);
		gossip_send_card(s, friend, false);
	}
	circle_forget_if_stranger(s, friend);
	return true;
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
		circle_set_away(s, friend, MAX_MISSES);
	} else {
		circle_set_follower(s, friend, false);
		circle_forget_if_stranger(s, friend);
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
		if (rng_below(&s->node->rng, friend->n_friends) >= MAX_PROBERS)
			return;
		if (friend->feed && !friend->present && friend->feed->path.tag)
			gossip_seek(s, friend);
		if (!friend->present && !friend->follower)
			return;
	}
	circle->probed = friend;
	friend->has_sketch = false;
	gossip_send_card(s, friend, true);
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
				gossip_seek(s, friend);
		} else if (friend->stale || friend->sought) {
			gossip_send_card(s, friend, friend->sought);
			friend->sought = false;
		}
	}
	circle->busy |= sent == CARDS_PER_ROUND;
}

void gossip_round(struct select *s, bool new_card)
{
	struct circle *circle = &s->circle;
	struct friend *friend;

	circle->new_follows /= 2;
	if (as_published(s))
		refresh_sketch(circle);
	if (new_card) {
		map_for_each(&circle->friends, friend)
			gossip_owe_card(s, friend);
	}
	probe(s);
	if (circle->busy)
		send_what_is_owed(s);
}
