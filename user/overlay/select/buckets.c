// SPDX-License-Identifier: BSD-2-Clause
/*
 * Friendship bitmaps, their buckets and the picker (Algorithms 5 and 6). A friend's bitmap has a
 * bit for each of this node's friends that it links to. The hash that is sensitive to locality is
 * the least hash of a set bit, on which two bitmaps agree as often as their bits do.
 */
#include "overlay/select/roster.h"
#include "overlay/select/social.h"

/* What is needed of a bitmap. */
struct bitmap {
	unsigned int bits;
	u8 bucket;
};

struct bucket {
	struct friend *best[2]; /* of those that may be asked, by the friends that they reach */
	unsigned int bits[2];
	struct bond *bond; /* the chosen one that reaches most */
	unsigned int bond_bits;
	bool taken;
};

static struct roster friends_roster(const struct select *s)
{
	struct roster roster = roster_new(s->circle.friends.count);
	const struct friend *friend;

	map_for_each(&s->circle.friends, friend)
		roster_add(&roster, mark_of(friend->contact.id));
	return roster;
}

/* A friend's own bit is set, so that those without links to others spread over the buckets. */
static struct bitmap bitmap_of(const struct select *s, const struct roster *friends,
			       const struct friend *friend)
{
	u64 least = mix64(s->node->self.id ^ mark_of(friend->contact.id));
	unsigned int bits = 1;

	for (unsigned int i = 0; i < friend->card.n_marks; i++) {
		u32 name = mark_name(friend->card.marks[i]);

		if (roster_find(friends, name) == ROSTER_NONE)
			continue;
		bits++;
		least = MIN(least, mix64(s->node->self.id ^ name));
	}
	return (struct bitmap){ bits, (u8)(least % s->k) };
}

struct friend *buckets_picker(struct friend *first, struct friend *second)
{
	return second && first->card.bandwidth_mbit < second->card.bandwidth_mbit ? second : first;
}

static void add_candidate(struct bucket *bucket, struct friend *friend, unsigned int bits)
{
	unsigned int place = bits > bucket->bits[0] ? 0 : 1;

	if (bits <= bucket->bits[1])
		return;
	bucket->best[1] = bucket->best[0];
	bucket->bits[1] = bucket->bits[0];
	bucket->best[place] = friend;
	bucket->bits[place] = bits;
}

static void index_friends(struct select *s, struct bucket *buckets)
{
	struct roster friends = friends_roster(s);
	struct friend *friend;

	map_for_each(&s->circle.friends, friend) {
		struct bond *bond = bonds_find(s, mark_of(friend->contact.id));
		struct bitmap bitmap = bitmap_of(s, &friends, friend);
		struct bucket *bucket = &buckets[bitmap.bucket];

		if (bond && bond->state == BOND_HELD)
			buckets[bond->bucket % s->k].taken = true;
		if (asking_is_open(s, friend))
			add_candidate(bucket, friend, bitmap.bits);
		if (!bond || bond->state != BOND_CHOSEN || !friend->card.n_marks)
			continue;
		bond->bucket = bitmap.bucket;
		if (bitmap.bits > bucket->bond_bits) {
			bucket->bond = bond;
			bucket->bond_bits = bitmap.bits;
		}
	}
	roster_free(&friends);
}

static struct pick pick_from(const struct bucket *bucket)
{
	struct friend *friend = buckets_picker(bucket->best[0], bucket->best[1]);

	return (struct pick){ friend, mark_of(friend->contact.id),
			      bucket->bits[friend == bucket->best[1]], 0 };
}

u8 buckets_of(const struct select *s, const struct friend *friend)
{
	struct roster friends = friends_roster(s);
	u8 bucket = bitmap_of(s, &friends, friend).bucket;

	roster_free(&friends);
	return bucket;
}

bool buckets_replace(struct select *s, u8 bucket)
{
	struct bucket buckets[MAX_SOCIAL_LINKS] = { 0 };
	struct pick pick;

	index_friends(s, buckets);
	if (!buckets[bucket].best[0] || !bonds_free_places(s))
		return false;
	pick = pick_from(&buckets[bucket]);
	asking_begin(s, &pick);
	return true;
}

/* The mark of a chosen bond that shares its bucket with a better one, or 0. */
static u32 find_surplus(const struct select *s, const struct bucket *buckets)
{
	const struct bond *bond;

	bonds_for_each(s, bond)
	{
		if (bond->state == BOND_CHOSEN && buckets[bond->bucket % s->k].bond != bond)
			return bond->name;
	}
	return 0;
}

/* Each new link changes the friends' bitmaps in turn, so bonds give way one by one, and slowly. */
void buckets_choose(struct select *s)
{
	struct bucket buckets[MAX_SOCIAL_LINKS] = { 0 };
	unsigned int n = 0, places = bonds_free_places(s);
	struct pick picks[MAX_SOCIAL_LINKS];
	u32 surplus;

	index_friends(s, buckets);
	surplus = find_surplus(s, buckets);
	for (const struct bucket *bucket = buckets; bucket < buckets + s->k; bucket++) {
		struct pick pick;

		if (!bucket->best[0] || bucket->taken)
			continue;
		pick = pick_from(bucket);
		if (!bucket->bond && places) {
			places--;
			picks[n++] = pick;
			continue;
		}
		pick.ousts = bucket->bond ? bucket->bond->name : surplus;
		if (pick.ousts && pick.gain > bucket->bond_bits && bonds_take_swap(s))
			picks[n++] = pick;
	}
	for (unsigned int i = 0; i < n; i++)
		asking_begin(s, &picks[i]);
}
