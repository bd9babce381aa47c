// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/gossip.h"

#include "overlay/ring/ring.h"
#include "overlay/select/self.h"

/* Followers past this bound still get the feed, but along the ring of ids. */
#define MAX_FOLLOWERS 16384

/* Each message may need a handshake, and a daemon limits how many it has under way. */
#define MESSAGES_PER_ROUND 96

/*
 * A new follower waits for a social link before it takes a path with a relay. A node that follows
 * many feeds at once waits longer, and chooses links once a round, so that one link can serve
 * several feeds.
 */
#define MIN_WAIT_ROUNDS 2
#define MAX_WAIT_ROUNDS 6
#define FOLLOWS_PER_WAIT_ROUND 3

#define PROBE_ROUNDS 4

/* A node with more friends than this is probed by each of them less often, in proportion. */
#define MAX_PROBERS 32
#define MAX_MISSES 3
#define SEEK_ROUNDS 2

enum gossip_flag {
	GOSSIP_FOLLOWING = 1 << 0, /* I follow you */
	GOSSIP_FOLLOWED = 1 << 1,  /* you follow me, as far as I know */
	GOSSIP_REPLY = 1 << 2,	   /* answer with your lookahead */
	GOSSIP_ADVICE = 1 << 3,
	GOSSIP_SKETCH = 1 << 4,
};

/* A decoded MSG_LOOKAHEAD. */
struct gossip_message {
	u8 flags;
	u16 n_friends;
	struct lookahead lookahead;
	struct advice advice;
	unsigned int n_sketch;
	u32 links[LOOKAHEAD_MAX_LINKS];
	u32 sketch[SKETCH_SIZE];
};

static void send_lookahead(struct select *s, struct friend *friend, bool reply)
{
	bool advises = friend->told.parent || friend->told.vacancy;
	bool sketches = s->positions && !friend->knows_sketch;
	const struct friend_table *friends = &s->friends;
	MESSAGE(msg, MSG_LOOKAHEAD);

	put_u8(&msg, (friend->feed ? GOSSIP_FOLLOWING : 0) |
			     (friend->follower ? GOSSIP_FOLLOWED : 0) | (reply ? GOSSIP_REPLY : 0) |
			     (advises ? GOSSIP_ADVICE : 0) | (sketches ? GOSSIP_SKETCH : 0));
	put_u16(&msg, MIN(friends->by_id.count, UINT16_MAX));
	lookahead_put(&msg, self_lookahead(s));
	if (advises) {
		put_u32(&msg, friend->told.parent);
		put_u32(&msg, friend->told.waypoint);
		put_u8(&msg, friend->told.cost);
		put_u8(&msg, friend->told.vacancy);
	}
	if (sketches) {
		size_t list = begin_list(&msg);

		for (unsigned int i = 0; i < friends->n_sketch; i++)
			put_u32(&msg, friends->sketch[i]);
		end_list(&msg, list);
	}
	friend->owed_lookahead = false;
	friend->knows_sketch = true;
	node_send(s->node, &friend->contact, &msg);
}

static bool get_message(struct decoder *d, struct gossip_message *in)
{
	in->flags = get_u8(d);
	in->n_friends = get_u16(d);
	lookahead_get(d, &in->lookahead, in->links);
	in->advice = (struct advice){ 0 };
	if (in->flags & GOSSIP_ADVICE) {
		in->advice.parent = get_u32(d);
		in->advice.waypoint = get_u32(d);
		in->advice.cost = get_u8(d);
		in->advice.vacancy = get_u8(d);
	}
	in->n_sketch = 0;
	enter_list(d);
	while (in->flags & GOSSIP_SKETCH && d->left && in->n_sketch < SKETCH_SIZE)
		in->sketch[in->n_sketch++] = get_u32(d);
	return decoder_done(d);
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

/* No lookahead will come from this friend, so its feed need not wait for a social link. */
static void note_absent(struct select *s, struct friend *friend)
{
	friend->sought = false;
	if (friend->feed) {
		friend->feed->wait_rounds = 0;
		feed_review(s, friend->feed);
	}
}

/*
 * Routes a message to the friend's id. The friend answers with its lookahead. If the friend is not
 * on the ring, the nearest node answers with MSG_ABSENT.
 */
static void seek(struct select *s, struct friend *friend)
{
	const struct link *next = self_ring_hop(s->node, friend->contact.id);

	friend->sought = s->friends.busy = true;
	if (next)
		send_seek(s->node, next, friend->contact.id, &s->node->self, 0);
	else if (s->node->ring->settled)
		note_absent(s, friend);
}

struct friend *gossip_follow(struct select *s, struct feed *feed)
{
	struct friend *friend = friend_add(s, feed->id);

	friend->feed = feed;
	feed->wait_rounds = (u8)MIN(
		MIN_WAIT_ROUNDS + s->friends.new_follows / FOLLOWS_PER_WAIT_ROUND, MAX_WAIT_ROUNDS);
	s->friends.new_follows++;
	s->social_links.review = true;
	if (friend->present)
		send_lookahead(s, friend, true);
	else
		seek(s, friend);
	return friend;
}

void gossip_unfollow(struct select *s, struct friend *friend)
{
	friend->feed = NULL;
	friend->sought = false;
	friend->sought_tag = 0;
	if (friend->present)
		send_lookahead(s, friend, false);
	s->social_links.review = true;
	friend_forget_if_stranger(s, friend);
}

void gossip_note_run(struct select *s, struct friend *owner, u16 tag)
{
	if (!tag) {
		owner->sought_tag = 0;
		if (owner->present)
			friend_set_away(s, owner, 0);
	} else if (tag != owner->sought_tag) {
		owner->sought_tag = tag;
		if (!owner->present || tag != tag_of(owner->contact.epoch))
			seek(s, owner);
	}
}

static void send_absent(struct node *node, const struct contact *to, u64 id)
{
	MESSAGE(msg, MSG_ABSENT);

	put_u64(&msg, id);
	node_send_watched(node, to, &msg);
}

/* Past MAX_FOLLOWERS this returns NULL, and tells the follower that this node is absent. */
static struct friend *take_follower(struct select *s, const struct contact *contact)
{
	struct friend *friend = friend_find(s, contact->id);

	if (!(friend && friend->follower) && s->friends.n_followers == MAX_FOLLOWERS) {
		s->node->stats.followers_refused++;
		send_absent(s->node, contact, s->node->self.id);
		return NULL;
	}
	friend = friend_add(s, contact->id);
	friend_set_follower(s, friend, true);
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
		next = self_ring_hop(node, id);
		if (!next)
			send_absent(node, &origin, id);
		else if (hops < RING_MAX_HOPS)
			send_seek(node, next, id, &origin, hops + 1);
	} else if ((friend = take_follower(self_wake(node), &origin))) {
		friend_set_present(node->select, friend, &origin);
		reach_watch(node, &origin);
		send_lookahead(node->select, friend, true);
	}
	return true;
}

bool gossip_receive_absent(struct node *node, const struct contact *from __attribute__((unused)),
			   struct decoder *d)
{
	struct friend *friend = friend_find(node->select, get_u64(d));

	if (d->bad)
		return false;
	if (friend)
		note_absent(node->select, friend);
	return true;
}

static void apply_message(struct select *s, struct friend *friend, const struct gossip_message *in)
{
	bool is_first = !friend->lookahead.n_links;
	bool news = friend->lookahead.position != in->lookahead.position;

	if (in->lookahead.room && !friend->lookahead.room) {
		friend->ask_again_round = 0;
		s->social_links.review = true;
	}
	news |= lookahead_copy(&friend->lookahead, &in->lookahead);
	s->advice_stale |= news && friend->follower;
	news |= friend->heard.parent != in->advice.parent ||
		friend->heard.waypoint != in->advice.waypoint ||
		friend->heard.vacancy != in->advice.vacancy;
	friend->heard = in->advice;
	friend->n_friends = in->n_friends;
	s->social_links.review |= news;
	if (in->flags & GOSSIP_SKETCH && s->positions)
		friend->mutual =
			s->variant->positions->mutual(&s->friends, in->sketch, in->n_sketch);
	if (!friend->feed)
		return;

	/* Each probe from the owner gives a rejected hop another trial, as paths change. */
	friend->feed->hop_rejected &= !(in->flags & GOSSIP_REPLY);
	if (news || in->flags & GOSSIP_REPLY)
		feed_review(s, friend->feed);
	if (is_first) {
		if (s->positions)
			s->variant->positions->meet(s, friend);
		s->social_links.choose_soon |= s->friends.new_follows <= FOLLOWS_PER_WAIT_ROUND;
	}
}

bool gossip_receive_lookahead(struct node *node, const struct contact *from, struct decoder *d)
{
	struct friend stranger = { .contact = *from, .knows_sketch = true }, *friend;
	struct gossip_message in;
	struct select *s;

	if (!get_message(d, &in) || from->id == node->self.id)
		return false;
	s = self_wake(node);
	friend = in.flags & GOSSIP_FOLLOWING ? take_follower(s, from) : friend_find(s, from->id);
	if (!friend) {
		if (in.flags & GOSSIP_FOLLOWED)
			send_lookahead(s, &stranger, false);
		return true;
	}
	friend_set_follower(s, friend, in.flags & GOSSIP_FOLLOWING);
	friend_set_present(s, friend, from);
	apply_message(s, friend, &in);
	if (in.flags & GOSSIP_REPLY || !(in.flags & GOSSIP_FOLLOWED) != !friend->feed) {
		friend->knows_sketch &= !(in.flags & GOSSIP_REPLY);
		send_lookahead(s, friend, false);
	}
	friend_forget_if_stranger(s, friend);
	return true;
}

/* Returns the friend at the cursor, and wraps around at the end. The table must not be empty. */
static struct friend *next_friend(const struct friend_table *friends, u32 *cursor)
{
	struct friend *friend = map_next(&friends->by_id, cursor);

	if (friend)
		return friend;
	*cursor = 0;
	return map_next(&friends->by_id, cursor);
}

/* A silent friend counts as away. If it misses its next probe too, it is dropped as a follower. */
static void give_up_on(struct select *s, struct friend *friend)
{
	s->friends.probed = NULL;
	if (friend->present) {
		friend_set_away(s, friend, MAX_MISSES);
	} else {
		friend_set_follower(s, friend, false);
		friend_forget_if_stranger(s, friend);
	}
}

/* Asks one friend after another for its lookahead, which makes up for lost messages. */
static void probe(struct select *s)
{
	struct friend_table *friends = &s->friends;
	struct friend *friend = friends->probed;

	if (friend && ++friends->misses == MAX_MISSES) {
		give_up_on(s, friend);
		return;
	}
	if (!friend) {
		if (s->active_rounds % PROBE_ROUNDS || !friends->by_id.count)
			return;
		friend = next_friend(friends, &friends->probe_cursor);
		friends->misses = 0;
		if (rng_below(&s->node->rng, friend->n_friends) >= MAX_PROBERS)
			return;
		if (friend->feed && !friend->present && friend->feed->path.tag)
			seek(s, friend);
		if (!friend->present && !friend->follower)
			return;
	}
	friends->probed = friend;
	friend->knows_sketch = false;
	send_lookahead(s, friend, true);
}

static void send_what_is_owed(struct select *s)
{
	struct friend_table *friends = &s->friends;
	unsigned int sent = 0;

	friends->busy = false;
	for (u32 i = 0; i < friends->by_id.count && sent < MESSAGES_PER_ROUND; i++) {
		struct friend *friend = next_friend(friends, &friends->send_cursor);

		sent += friend->owed_lookahead || friend->sought;
		if (friend->sought && friend->feed) {
			friends->busy = true;
			if (s->active_rounds % SEEK_ROUNDS == 0 && friend->feed->wait_rounds <= 1)
				seek(s, friend);
		} else if (friend->owed_lookahead || friend->sought) {
			send_lookahead(s, friend, friend->sought);
			friend->sought = false;
		}
	}
	friends->busy |= sent == MESSAGES_PER_ROUND;
}

void gossip_round(struct select *s, bool new_lookahead)
{
	struct friend_table *friends = &s->friends;
	struct friend *friend;

	friends->new_follows /= 2;
	if (new_lookahead) {
		map_for_each(&friends->by_id, friend)
			friend_owe_lookahead(s, friend);
	}
	probe(s);
	if (friends->busy)
		send_what_is_owed(s);
}
