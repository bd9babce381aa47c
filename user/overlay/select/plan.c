// SPDX-License-Identifier: BSD-2-Clause
/*
 * The tree of the node's own feed (section III-E). The owner alone holds the cards of all its
 * followers, so it can see ways through several of them, and through relays between them.
 */
#include "overlay/select/roster.h"
#include "overlay/select/social.h"

/* A node that some follower's card, or the owner's, names. */
struct stop {
	struct friend *follower; /* NULL for a relay */
	u32 feeder;		 /* whom a relay would have the feed from */
	u8 offer;		 /* what the feed would cost at its neighbours, or 0 */
	bool used;
};

struct plan {
	struct roster roster;
	struct stop *stops;
	struct friend **order; /* the followers: first those that are reached, by their cost */
	u32 n_followers;
	u32 n_reached;
	struct advice *advice; /* in the same order */
};

static void offer_relays(struct plan *plan, const struct card *card, u32 feeder, u8 cost)
{
	for (unsigned int i = 0; i < card->n_marks; i++) {
		struct stop *stop = &plan->stops[roster_add(&plan->roster, card->marks[i])];

		if (!stop->follower && !stop->offer)
			*stop = (struct stop){ NULL, feeder, cost + NEAR_COST + RELAY_COST, false };
	}
}

/* Of equal offers, a follower's is best, then that of a relay that is in the tree already. */
static u64 merit(const struct stop *stop)
{
	return stop->follower ? 2 + (u64)stop->follower->card.bandwidth_mbit : stop->used;
}

static bool find_parent(struct plan *plan, const struct friend *follower, u8 cost,
			struct advice *advice)
{
	u32 name = mark_of(follower->contact.id);
	struct stop *best = NULL;

	for (unsigned int i = 0; i < follower->card.n_marks; i++) {
		u32 mark = mark_name(follower->card.marks[i]);
		u32 number = roster_find(&plan->roster, mark);
		struct stop *stop = number == ROSTER_NONE ? NULL : &plan->stops[number];

		if (!stop || !stop->offer || stop->offer > cost ||
		    (stop->follower && !card_find(&stop->follower->card, name)))
			continue;
		if (!best || mark == follower->told.parent || merit(stop) > merit(best)) {
			best = stop;
			*advice = (struct advice){ mark, stop->follower ? mark : stop->feeder, cost,
						   0 };
		}
		if (mark == follower->told.parent)
			break;
	}
	if (best)
		best->used = true;
	return best;
}

static void reach(const struct select *s, struct plan *plan, u8 cost)
{
	u32 first = plan->n_reached;

	for (u32 i = first; i < plan->n_followers; i++) {
		struct friend *follower = plan->order[i];

		if (cost == 1 ? !card_find(&s->card, mark_of(follower->contact.id))
			      : !find_parent(plan, follower, cost, &plan->advice[plan->n_reached]))
			continue;
		follower->cost = cost;
		plan->order[i] = plan->order[plan->n_reached];
		plan->order[plan->n_reached++] = follower;
	}
	for (u32 i = first; i < plan->n_reached; i++)
		plan->stops[roster_find(&plan->roster, mark_of(plan->order[i]->contact.id))].offer =
			cost + 1;
}

static void lay_out(const struct select *s, struct plan *plan)
{
	u32 n_offered = 0;

	for (u8 cost = 1; cost < UNREACHED_COST && plan->n_reached < plan->n_followers; cost++) {
		/* Relays are many and seldom needed, so they come in only when their cost is due.
		 */
		if (cost == NEAR_COST + RELAY_COST)
			offer_relays(plan, &s->card, mark_of(s->node->self.id), 0);
		for (; n_offered < plan->n_reached &&
		       plan->order[n_offered]->cost + NEAR_COST + RELAY_COST <= cost;
		     n_offered++) {
			const struct friend *feeder = plan->order[n_offered];

			offer_relays(plan, &feeder->card, mark_of(feeder->contact.id),
				     feeder->cost);
		}
		reach(s, plan, cost);
	}
}

struct friend *plan_vacancy(const struct select *s)
{
	struct friend *follower, *best = NULL;

	map_for_each(&s->circle.friends, follower) {
		if (!follower->follower || !follower->card.room || follower->cost >= UNREACHED_COST)
			continue;
		if (!best || follower->cost < best->cost ||
		    (follower->cost == best->cost && follower->card.room > best->card.room))
			best = follower;
	}
	return best;
}

/* A follower that is near sees its way in the owner's card, and needs no advice. */
static void advise(struct select *s, const struct plan *plan)
{
	const struct friend *vacancy = plan_vacancy(s);

	for (u32 i = 0; i < plan->n_followers; i++) {
		struct friend *follower = plan->order[i];
		struct advice advice = { 0 };

		if (i < plan->n_reached && follower->cost > NEAR_COST)
			advice = plan->advice[i];
		if (vacancy && vacancy->cost + 1 < follower->cost)
			advice.vacancy = vacancy->cost + 1;
		if (advice.parent != follower->told.parent ||
		    advice.waypoint != follower->told.waypoint ||
		    advice.vacancy != follower->told.vacancy || advice.cost != follower->told.cost)
			gossip_owe_card(s, follower);
		follower->told = advice;
	}
}

void plan_tree(struct select *s)
{
	size_t n_names = select_card(s)->n_marks;
	struct plan plan = { 0 };
	struct friend *friend;

	s->replan = false;
	if (!s->circle.n_followers || as_published(s))
		return;
	plan.order = xreallocarray(NULL, s->circle.n_followers, sizeof(struct friend *));
	plan.advice = xcalloc(s->circle.n_followers, sizeof(*plan.advice));
	map_for_each(&s->circle.friends, friend) {
		friend->cost = UNREACHED_COST;
		if (friend->follower && friend->present) {
			plan.order[plan.n_followers++] = friend;
			n_names += 1 + friend->card.n_marks;
		}
	}
	plan.roster = roster_new(n_names);
	plan.stops = xcalloc(n_names + 1, sizeof(*plan.stops));
	for (u32 i = 0; i < plan.n_followers; i++)
		plan.stops[roster_add(&plan.roster, mark_of(plan.order[i]->contact.id))].follower =
			plan.order[i];
	lay_out(s, &plan);
	advise(s, &plan);
	roster_free(&plan.roster);
	free(plan.stops);
	free(plan.order);
	free(plan.advice);
}
