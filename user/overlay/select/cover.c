// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/cover.h"

#include "overlay/select/buckets.h"
#include "overlay/select/id_index.h"
#include "overlay/select/state.h"

/* What a path is assumed to cost if the link that it depends on is dropped. */
#define DETOUR_COST 6

/* Friends pick links at the same time, so a node picks only a few before it looks again. */
#define PICKS_AT_ONCE 4

/* A node that this one could link to: a friend, a friend's neighbour, or a present neighbour. */
struct cover_candidate {
	struct friend *friend;	   /* NULL if the candidate is not a friend */
	struct friend *introducer; /* a friend that lists the candidate as having room */
	u32 short_id;
	u32 gain; /* what a link to the candidate would save */
	u32 loss; /* what dropping the link to the candidate would cost */
	bool linked;
	bool barred; /* the candidate is this node itself */
};

/* The path of one feed between this node and one friend. */
struct feed_path {
	struct friend *friend;
	const u32 *numbers; /* indexes of candidates: the friend's neighbours, then the friend */
	u8 cost;	    /* at present */
	bool outward;	    /* the feed is this node's, and not the friend's */
};

struct cover {
	struct select *select;
	struct id_index index;
	struct cover_candidate *candidates;
	struct feed_path *paths;
	u32 n_paths;
	u32 *numbers;
	struct social_pick vacancy; /* the best link that an owner's advice holds out */
};

static u32 add_candidate(struct cover *cover, u32 short_id)
{
	u32 count = cover->index.count, number = id_index_add(&cover->index, short_id);

	if (number == count)
		cover->candidates[number] =
			(struct cover_candidate){ .short_id = listed_id(short_id) };
	return number;
}

static u8 inward_cost(const struct friend *owner)
{
	const struct feed *feed = owner->feed;
	u8 cost = feed->path.cost && feed->path.tag ? feed->path.cost : UNREACHED_COST;

	if (feed->hop.found && feed->hop.cost && !feed->hop_rejected)
		cost = MIN(cost, feed->hop.cost);
	return MIN(cost, UNREACHED_COST);
}

/* Adds the friend's candidates and paths. Returns the first element of `numbers` left unused. */
static u32 *add_friend(struct cover *cover, struct friend *friend, u32 *numbers)
{
	const struct lookahead *lookahead = &friend->lookahead;

	for (unsigned int i = 0; i < lookahead->n_links; i++) {
		numbers[i] = add_candidate(cover, lookahead->links[i]);
		if (lookahead->links[i] & LISTED_ROOM)
			cover->candidates[numbers[i]].introducer = friend;
	}
	numbers[lookahead->n_links] = add_candidate(cover, lookahead_id(friend->contact.id));
	cover->candidates[numbers[lookahead->n_links]].friend = friend;
	if (friend->feed)
		cover->paths[cover->n_paths++] =
			(struct feed_path){ friend, numbers, inward_cost(friend), false };
	if (friend->follower)
		cover->paths[cover->n_paths++] =
			(struct feed_path){ friend, numbers, friend->cost, true };
	return numbers + lookahead->n_links + 1;
}

static void cover_init(struct cover *cover, struct select *s)
{
	size_t max_ids = 1 + s->lookahead.n_links + s->social_links.count;
	const struct social_link *social;
	struct friend *friend;
	u32 *numbers;

	map_for_each(&s->friends.by_id, friend)
		max_ids += 1 + friend->lookahead.n_links;
	*cover = (struct cover){
		.select = s,
		.index = id_index_new(max_ids),
		.candidates = xreallocarray(NULL, max_ids, sizeof(*cover->candidates)),
		.paths = xreallocarray(NULL, 2 * (size_t)s->friends.by_id.count + 1,
				       sizeof(*cover->paths)),
		.numbers = xreallocarray(NULL, max_ids, sizeof(*cover->numbers)),
	};
	cover->candidates[add_candidate(cover, lookahead_id(s->node->self.id))].barred = true;
	for (unsigned int i = 0; i < s->lookahead.n_links; i++)
		cover->candidates[add_candidate(cover, s->lookahead.links[i])].linked = true;
	social_for_each(s, social)
		cover->candidates[add_candidate(cover, social->short_id)].linked = true;
	numbers = cover->numbers;
	map_for_each(&s->friends.by_id, friend) {
		if (friend->lookahead.n_links)
			numbers = add_friend(cover, friend, numbers);
	}
}

static void cover_free(struct cover *cover)
{
	id_index_free(&cover->index);
	free(cover->candidates);
	free(cover->paths);
	free(cover->numbers);
}

/* What the path would cost with a link to its nth candidate. */
static unsigned int cost_through(const struct feed_path *path,
				 const struct cover_candidate *candidate, unsigned int n)
{
	const struct lookahead *lookahead = &path->friend->lookahead;
	bool follows;

	if (n == lookahead->n_links)
		return 1;
	follows = path->outward ? candidate->friend && candidate->friend->follower
				: lookahead->links[n] & LISTED_FOLLOWER;
	return NEAR_COST + (follows ? 0 : RELAY_COST);
}

/*
 * Adds to each candidate's gain what a link to it would save on this path. The linked candidate
 * that carries the path is also credited with its lead over the second best, as its loss.
 */
static void weigh_path(struct cover *cover, const struct feed_path *path)
{
	unsigned int n = path->friend->lookahead.n_links + 1, best = UNREACHED_COST,
		     second = DETOUR_COST;
	const struct advice *advice = &path->friend->heard;
	struct cover_candidate *carrier = NULL;

	for (unsigned int i = 0; i < n; i++) {
		struct cover_candidate *candidate = &cover->candidates[path->numbers[i]];
		unsigned int cost = candidate->linked ? cost_through(path, candidate, i) : MAX_COST;

		second = MIN(second, MAX(cost, best));
		if (cost < best) {
			best = cost;
			carrier = candidate;
		}
	}
	if (carrier && best <= path->cost)
		carrier->loss += second - best;
	best = MIN(best, path->cost);
	for (unsigned int i = best > NEAR_COST ? 0 : n - 1; i < n; i++) {
		struct cover_candidate *candidate = &cover->candidates[path->numbers[i]];

		candidate->gain += best - MIN(best, cost_through(path, candidate, i));
	}
	if (!path->outward && advice->vacancy && best > advice->vacancy + cover->vacancy.gain)
		cover->vacancy = (struct social_pick){ path->friend, 0, best - advice->vacancy, 0 };
}

static void weigh(struct cover *cover)
{
	cover->vacancy.gain = 0;
	for (u32 i = 0; i < cover->index.count; i++)
		cover->candidates[i].gain = cover->candidates[i].loss = 0;
	for (u32 i = 0; i < cover->n_paths; i++)
		weigh_path(cover, &cover->paths[i]);
}

/*
 * Lookaheads do not show paths of more than two hops, so weigh_path() misses them. This credits the
 * links that such feeds arrive by.
 */
static void add_long_paths(struct cover *cover)
{
	const struct select *s = cover->select;

	for (u32 i = 0; i < cover->n_paths; i++) {
		const struct feed_path *path = &cover->paths[i];
		const struct feed *feed = path->friend->feed;
		const struct link *link;
		u32 number;

		if (path->outward || path->cost <= NEAR_COST || !(feed->hop.found || feed->steady))
			continue;
		link = slot_link(s, feed->hop.found ? feed->hop.slot : feed->source_slot);
		number = link ? id_index_find(&cover->index, lookahead_id(link->contact.id))
			      : ID_INDEX_NONE;
		if (number != ID_INDEX_NONE &&
		    !lookahead_find(&path->friend->lookahead, lookahead_id(link->contact.id)))
			cover->candidates[number].loss +=
				DETOUR_COST - MIN(path->cost, DETOUR_COST - 1);
	}
}

static void update_worths(struct cover *cover)
{
	struct select *s = cover->select;
	struct social_link *social;

	add_long_paths(cover);
	social_for_each(s, social) {
		u32 loss = cover->candidates[id_index_find(&cover->index, social->short_id)].loss;

		if (social->epoch)
			social_set_worth(s, social, (u8)MIN(loss, UINT8_MAX));
	}
}

static bool may_ask(const struct select *s, const struct cover_candidate *candidate)
{
	const struct friend *friend = candidate->friend;

	if (candidate->linked || candidate->barred)
		return false;
	if (!friend)
		return candidate->introducer && !social_was_refused(s, candidate->short_id);
	return s->active_rounds >= friend->ask_again_round &&
	       (friend->lookahead.room ||
		candidate->gain >= social_outbid(friend->lookahead.price));
}

/* If the two best are friends and about equally good, the paper's picker decides by bandwidth. */
static struct cover_candidate *best_candidate(const struct cover *cover)
{
	struct cover_candidate *best[2] = { NULL, NULL };

	for (u32 i = 0; i < cover->index.count; i++) {
		struct cover_candidate *candidate = &cover->candidates[i];

		if (candidate->gain <= (best[1] ? best[1]->gain : 0) ||
		    !may_ask(cover->select, candidate))
			continue;
		best[1] = candidate;
		if (!best[0] || candidate->gain > best[0]->gain) {
			best[1] = best[0];
			best[0] = candidate;
		}
	}
	if (!best[1] || !best[0]->friend || best[1]->gain < best[0]->gain - best[0]->gain / 8)
		return best[0];
	return best[buckets_picker(best[0]->friend, best[1]->friend) != best[0]->friend];
}

/* Returns the best pick, with gain 0 if there is none. Later picks assume that it is granted. */
static struct social_pick next_pick(struct cover *cover)
{
	struct cover_candidate *best = best_candidate(cover);

	if (best && best->gain >= cover->vacancy.gain) {
		best->linked = true;
		return (struct social_pick){ best->friend ? best->friend : best->introducer,
					     best->short_id, best->gain, 0 };
	}
	for (u32 i = 0; i < cover->n_paths && cover->vacancy.gain; i++) {
		struct feed_path *path = &cover->paths[i];

		if (path->friend == cover->vacancy.friend && !path->outward)
			path->cost = path->friend->heard.vacancy;
	}
	return cover->vacancy;
}

/* With no room for another link, the best pick may still be worth the weakest outgoing link. */
static bool pick_swap(struct cover *cover, struct social_pick *pick)
{
	struct select *s = cover->select;
	const struct social_link *weakest = social_weakest(s, SOCIAL_OUTGOING);

	if (!weakest)
		return false;
	*pick = next_pick(cover);
	pick->replaces = weakest->short_id;
	return pick->gain >= social_outbid(social_value(s, weakest)) && social_take_swap(s);
}

unsigned int cover_pick(struct select *s, struct social_pick *picks)
{
	unsigned int n = 0, n_free = MIN(social_free_outgoing(s), PICKS_AT_ONCE);
	struct cover cover;

	cover_init(&cover, s);
	weigh(&cover);
	update_worths(&cover);
	if (!n_free)
		n = pick_swap(&cover, picks);
	while (n < n_free) {
		picks[n] = next_pick(&cover);
		if (!picks[n].gain)
			break;
		if (++n < n_free)
			weigh(&cover);
	}
	cover_free(&cover);
	return n;
}
