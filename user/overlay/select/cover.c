// SPDX-License-Identifier: BSD-2-Clause
/*
 * Picks bonds one by one, each for what it saves on the paths between the node and its friends. A
 * bond with a friend brings that one to one hop, and those in its bitmap to two.
 */
#include "overlay/select/roster.h"
#include "overlay/select/social.h"

/* What a path is taken to cost when the link that it depends on has gone. */
#define DETOUR_COST 6

/* Bonds that are picked together are picked blind to those that the friends pick meanwhile. */
#define PICKS_AT_ONCE 4

/* A node that the cards name. */
struct candidate {
	struct friend *friend;	   /* if it is one */
	struct friend *introducer; /* a friend that links to it and says that it has room */
	u32 name;
	u32 gain;
	u32 loss; /* if it is linked */
	bool linked;
	bool barred;
};

/* The path of one feed between the node and one friend, in either direction. */
struct need {
	struct friend *friend;
	const u32 *numbers; /* the candidates: the friend's links, and last the friend */
	u8 cost;	    /* as it is known to be */
	bool outward;	    /* of the node's own feed */
};

struct cover {
	struct select *select;
	struct roster roster;
	struct candidate *candidates;
	struct need *needs;
	u32 n_needs;
	u32 *numbers;
	struct pick vacancy; /* the best bond with a follower that an owner would name */
};

static u32 enrol(struct cover *cover, u32 mark)
{
	u32 count = cover->roster.count, number = roster_add(&cover->roster, mark);

	if (number == count)
		cover->candidates[number] = (struct candidate){ .name = mark_name(mark) };
	return number;
}

static u8 inward_cost(const struct friend *owner)
{
	const struct feed *feed = owner->feed;
	u8 cost = feed->path.cost && feed->path.tag ? feed->path.cost : UNREACHED_COST;

	if (feed->way.found && feed->way.cost && !feed->spurned)
		cost = MIN(cost, feed->way.cost);
	return MIN(cost, UNREACHED_COST);
}

static u32 *add_friend(struct cover *cover, struct friend *friend, u32 *numbers)
{
	const struct card *card = &friend->card;

	for (unsigned int i = 0; i < card->n_marks; i++) {
		numbers[i] = enrol(cover, card->marks[i]);
		if (card->marks[i] & MARK_ROOM)
			cover->candidates[numbers[i]].introducer = friend;
	}
	numbers[card->n_marks] = enrol(cover, mark_of(friend->contact.id));
	cover->candidates[numbers[card->n_marks]].friend = friend;
	if (friend->feed)
		cover->needs[cover->n_needs++] =
			(struct need){ friend, numbers, inward_cost(friend), false };
	if (friend->follower)
		cover->needs[cover->n_needs++] =
			(struct need){ friend, numbers, friend->cost, true };
	return numbers + card->n_marks + 1;
}

static void cover_init(struct cover *cover, struct select *s)
{
	size_t n_names = 1 + s->card.n_marks + s->bonds.count;
	const struct bond *bond;
	struct friend *friend;
	u32 *numbers;

	map_for_each(&s->circle.friends, friend)
		n_names += 1 + friend->card.n_marks;
	*cover = (struct cover){
		.select = s,
		.roster = roster_new(n_names),
		.candidates = xreallocarray(NULL, n_names, sizeof(*cover->candidates)),
		.needs = xreallocarray(NULL, 2 * (size_t)s->circle.friends.count + 1,
				       sizeof(*cover->needs)),
		.numbers = xreallocarray(NULL, n_names, sizeof(*cover->numbers)),
	};
	cover->candidates[enrol(cover, mark_of(s->node->self.id))].barred = true;
	for (unsigned int i = 0; i < s->card.n_marks; i++)
		cover->candidates[enrol(cover, s->card.marks[i])].linked = true;
	bonds_for_each(s, bond) cover->candidates[enrol(cover, bond->name)].linked = true;
	numbers = cover->numbers;
	map_for_each(&s->circle.friends, friend) {
		if (friend->card.n_marks)
			numbers = add_friend(cover, friend, numbers);
	}
}

static void cover_free(struct cover *cover)
{
	roster_free(&cover->roster);
	free(cover->candidates);
	free(cover->needs);
	free(cover->numbers);
}

/* What the path would cost with a link to the need's nth candidate. */
static unsigned int cost_through(const struct need *need, const struct candidate *candidate,
				 unsigned int n)
{
	const struct card *card = &need->friend->card;
	bool follows;

	if (n == card->n_marks)
		return 1;
	follows = need->outward ? candidate->friend && candidate->friend->follower
				: card->marks[n] & MARK_FOLLOWER;
	return NEAR_COST + (follows ? 0 : RELAY_COST);
}

static void weigh_need(struct cover *cover, const struct need *need)
{
	unsigned int n = need->friend->card.n_marks + 1, best = UNREACHED_COST,
		     second = DETOUR_COST;
	const struct advice *advice = &need->friend->heard;
	struct candidate *carrier = NULL;

	for (unsigned int i = 0; i < n; i++) {
		struct candidate *candidate = &cover->candidates[need->numbers[i]];
		unsigned int cost = candidate->linked ? cost_through(need, candidate, i) : MAX_COST;

		second = MIN(second, MAX(cost, best));
		if (cost < best) {
			best = cost;
			carrier = candidate;
		}
	}
	if (carrier && best <= need->cost)
		carrier->loss += second - best;
	best = MIN(best, need->cost);
	for (unsigned int i = best > NEAR_COST ? 0 : n - 1; i < n; i++) {
		struct candidate *candidate = &cover->candidates[need->numbers[i]];

		candidate->gain += best - MIN(best, cost_through(need, candidate, i));
	}
	if (!need->outward && advice->vacancy && best > advice->vacancy + cover->vacancy.gain)
		cover->vacancy = (struct pick){ need->friend, 0, best - advice->vacancy, 0 };
}

static void weigh(struct cover *cover)
{
	cover->vacancy.gain = 0;
	for (u32 i = 0; i < cover->roster.count; i++)
		cover->candidates[i].gain = cover->candidates[i].loss = 0;
	for (u32 i = 0; i < cover->n_needs; i++)
		weigh_need(cover, &cover->needs[i]);
}

/* Paths of more than two hops do not show in the cards, but in the links that feeds come by. */
static void add_long_paths(struct cover *cover)
{
	const struct select *s = cover->select;

	for (u32 i = 0; i < cover->n_needs; i++) {
		const struct need *need = &cover->needs[i];
		const struct feed *feed = need->friend->feed;
		const struct link *link;
		u32 number;

		if (need->outward || need->cost <= NEAR_COST || !(feed->way.found || feed->steady))
			continue;
		link = slot_link(s, feed->way.found ? feed->way.slot : feed->source_slot);
		number =
			link ? roster_find(&cover->roster, mark_of(link->contact.id)) : ROSTER_NONE;
		if (number != ROSTER_NONE &&
		    !card_find(&need->friend->card, mark_of(link->contact.id)))
			cover->candidates[number].loss +=
				DETOUR_COST - MIN(need->cost, DETOUR_COST - 1);
	}
}

static void appraise(struct cover *cover)
{
	struct select *s = cover->select;
	struct bond *bond;

	add_long_paths(cover);
	bonds_for_each(s, bond)
	{
		u32 loss = cover->candidates[roster_find(&cover->roster, bond->name)].loss;

		if (bond->epoch)
			bonds_set_worth(s, bond, (u8)MIN(loss, UINT8_MAX));
	}
}

static bool may_ask(const struct select *s, const struct candidate *candidate)
{
	const struct friend *friend = candidate->friend;

	if (candidate->linked || candidate->barred)
		return false;
	if (!friend)
		return candidate->introducer && !asking_was_refused(s, candidate->name);
	return s->round >= friend->refused_round &&
	       (friend->card.room || candidate->gain >= bond_outbid(friend->card.price));
}

/* The picker chooses between the two best, if they are friends and about as good. */
static struct candidate *best_candidate(const struct cover *cover)
{
	struct candidate *best[2] = { NULL, NULL };

	for (u32 i = 0; i < cover->roster.count; i++) {
		struct candidate *candidate = &cover->candidates[i];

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

/* Counts the pick as made. Its gain is 0 if there is none. */
static struct pick next_pick(struct cover *cover)
{
	struct candidate *best = best_candidate(cover);

	if (best && best->gain >= cover->vacancy.gain) {
		best->linked = true;
		return (struct pick){ best->friend ? best->friend : best->introducer, best->name,
				      best->gain, 0 };
	}
	for (u32 i = 0; i < cover->n_needs && cover->vacancy.gain; i++) {
		struct need *need = &cover->needs[i];

		if (need->friend == cover->vacancy.friend && !need->outward)
			need->cost = need->friend->heard.vacancy;
	}
	return cover->vacancy;
}

static void swap_weakest(struct cover *cover)
{
	struct select *s = cover->select;
	const struct bond *weakest = bonds_weakest(s, BOND_CHOSEN);
	struct pick pick = next_pick(cover);

	if (!weakest || pick.gain < bond_outbid(bond_value(s, weakest)) || !bonds_take_swap(s))
		return;
	pick.ousts = weakest->name;
	asking_begin(s, &pick);
}

void cover_choose(struct select *s)
{
	unsigned int places = MIN(bonds_free_places(s), PICKS_AT_ONCE);
	struct cover cover;

	cover_init(&cover, s);
	weigh(&cover);
	appraise(&cover);
	if (!places)
		swap_weakest(&cover);
	while (places--) {
		struct pick pick = next_pick(&cover);

		if (!pick.gain)
			break;
		asking_begin(s, &pick);
		if (places)
			weigh(&cover);
	}
	cover_free(&cover);
}
