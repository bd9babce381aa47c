// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/buckets.h"

#include "overlay/select/id_index.h"
#include "overlay/select/state.h"

/* The bitmap itself is never built. Only these two facts about it are needed. */
struct friend_bitmap {
	unsigned int bits; /* how many are set */
	u8 bucket;
};

struct lsh_bucket {
	struct friend *best[2]; /* the two with most bits, of the friends that may be asked */
	unsigned int bits[2];
	struct social_link *social; /* the outgoing link to the friend with most bits */
	unsigned int social_bits;
	bool taken; /* by a reserved link */
};

static struct id_index index_friend_ids(const struct select *s)
{
	struct id_index index = id_index_new(s->friends.by_id.count);
	const struct friend *friend;

	map_for_each(&s->friends.by_id, friend)
		id_index_add(&index, lookahead_id(friend->contact.id));
	return index;
}

/* A friend's own bit is set, so that friends with no links to others spread over the buckets. */
static struct friend_bitmap bitmap_of(const struct select *s, const struct id_index *friends,
				      const struct friend *friend)
{
	u64 least = mix64(s->node->self.id ^ lookahead_id(friend->contact.id));
	unsigned int bits = 1;

	for (unsigned int i = 0; i < friend->lookahead.n_links; i++) {
		u32 short_id = listed_id(friend->lookahead.links[i]);

		if (id_index_find(friends, short_id) == ID_INDEX_NONE)
			continue;
		bits++;
		least = MIN(least, mix64(s->node->self.id ^ short_id));
	}
	return (struct friend_bitmap){ bits, (u8)(least % s->k) };
}

struct friend *buckets_picker(struct friend *first, struct friend *second)
{
	return second && first->lookahead.bandwidth_mbit < second->lookahead.bandwidth_mbit ? second
											    : first;
}

/* The friend must be present, neither linked nor asked, and must not have just refused. */
static bool may_ask(const struct select *s, const struct friend *friend)
{
	u32 short_id = lookahead_id(friend->contact.id);

	return friend->lookahead.n_links && s->active_rounds >= friend->ask_again_round &&
	       !lookahead_find(&s->lookahead, short_id) && !social_find(s, short_id);
}

static void add_candidate(struct lsh_bucket *bucket, struct friend *friend, unsigned int bits)
{
	unsigned int rank = bits > bucket->bits[0] ? 0 : 1;

	if (bits <= bucket->bits[1])
		return;
	bucket->best[1] = bucket->best[0];
	bucket->bits[1] = bucket->bits[0];
	bucket->best[rank] = friend;
	bucket->bits[rank] = bits;
}

static void fill_buckets(struct select *s, struct lsh_bucket *buckets)
{
	struct id_index friends = index_friend_ids(s);
	struct friend *friend;

	map_for_each(&s->friends.by_id, friend) {
		struct social_link *social = social_find(s, lookahead_id(friend->contact.id));
		struct friend_bitmap bitmap = bitmap_of(s, &friends, friend);
		struct lsh_bucket *bucket = &buckets[bitmap.bucket];

		if (social && social->state == SOCIAL_RESERVED)
			buckets[social->bucket % s->k].taken = true;
		if (may_ask(s, friend))
			add_candidate(bucket, friend, bitmap.bits);
		if (!social || social->state != SOCIAL_OUTGOING || !friend->lookahead.n_links)
			continue;
		social->bucket = bitmap.bucket;
		if (bitmap.bits > bucket->social_bits) {
			bucket->social = social;
			bucket->social_bits = bitmap.bits;
		}
	}
	id_index_free(&friends);
}

static struct social_pick pick_from(const struct lsh_bucket *bucket)
{
	struct friend *friend = buckets_picker(bucket->best[0], bucket->best[1]);

	return (struct social_pick){ friend, lookahead_id(friend->contact.id),
				     bucket->bits[friend == bucket->best[1]], 0 };
}

u8 buckets_of(const struct select *s, const struct friend *friend)
{
	struct id_index friends = index_friend_ids(s);
	u8 bucket = bitmap_of(s, &friends, friend).bucket;

	id_index_free(&friends);
	return bucket;
}

bool buckets_pick_in(struct select *s, u8 bucket, struct social_pick *pick)
{
	struct lsh_bucket buckets[MAX_SOCIAL_LINKS] = { 0 };

	fill_buckets(s, buckets);
	if (!buckets[bucket].best[0] || !social_free_outgoing(s))
		return false;
	*pick = pick_from(&buckets[bucket]);
	return true;
}

/* Returns the short id of an outgoing link that is not the best in its bucket, or 0. */
static u32 find_surplus(const struct select *s, const struct lsh_bucket *buckets)
{
	const struct social_link *social;

	social_for_each(s, social) {
		if (social->state == SOCIAL_OUTGOING &&
		    buckets[social->bucket % s->k].social != social)
			return social->short_id;
	}
	return 0;
}

unsigned int buckets_pick(struct select *s, struct social_pick *picks)
{
	struct lsh_bucket buckets[MAX_SOCIAL_LINKS] = { 0 };
	unsigned int n = 0, n_free = social_free_outgoing(s);
	u32 surplus;

	fill_buckets(s, buckets);
	surplus = find_surplus(s, buckets);
	for (const struct lsh_bucket *bucket = buckets; bucket < buckets + s->k; bucket++) {
		struct social_pick pick;

		if (!bucket->best[0] || bucket->taken)
			continue;
		pick = pick_from(bucket);
		if (!bucket->social && n_free) {
			n_free--;
			picks[n++] = pick;
			continue;
		}
		pick.replaces = bucket->social ? bucket->social->short_id : surplus;
		if (!pick.replaces || pick.gain <= bucket->social_bits)
			continue;
		picks[n++] = pick;
		if (!bucket->social)
			surplus = 0;
	}
	return n;
}
