// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/advice.h"

#include "overlay/select/id_index.h"
#include "overlay/select/self.h"

/* A follower, or a neighbour of a follower or of the owner. */
struct tree_node {
	struct friend *follower; /* NULL for a relay */
	u32 feeder;		 /* the short id of the node that a relay would get the feed from */
	u8 offer;  /* what the feed would cost at this node's children, or 0 if unreached */
	bool used; /* it is the parent of some follower */
};

struct owner_tree {
	struct id_index index;
	struct tree_node *nodes;
	struct friend **order; /* the followers: first those that are reached, by their cost */
	u32 n_followers;
	u32 n_reached;
	struct advice *advice; /* in the same order */
};

static struct tree_node *node_of(struct owner_tree *tree, u32 short_id)
{
	return &tree->nodes[id_index_add(&tree->index, short_id)];
}

/* Makes relays of the feeder's neighbours that are not followers. `cost` is the feeder's own. */
static void offer_relays(struct owner_tree *tree, const struct lookahead *lookahead, u32 feeder,
			 u8 cost)
{
	for (unsigned int i = 0; i < lookahead->n_links; i++) {
		struct tree_node *node = node_of(tree, lookahead->links[i]);

		if (!node->follower && !node->offer)
			*node = (struct tree_node){ NULL, feeder, cost + NEAR_COST + RELAY_COST,
						    false };
	}
}

/* Ranks possible parents: followers by bandwidth, then relays that are in the tree, then others. */
static u64 merit(const struct tree_node *node)
{
	return node->follower ? 2 + (u64)node->follower->lookahead.bandwidth_mbit : node->used;
}

/*
 * Looks among the follower's neighbours for a parent that offers the feed at this cost. The parent
 * that was advised last time wins, so that the tree does not change without need.
 */
static bool find_parent(struct owner_tree *tree, const struct friend *follower, u8 cost,
			struct advice *advice)
{
	u32 own = lookahead_id(follower->contact.id);
	struct tree_node *best = NULL;

	for (unsigned int i = 0; i < follower->lookahead.n_links; i++) {
		u32 short_id = listed_id(follower->lookahead.links[i]);
		u32 number = id_index_find(&tree->index, short_id);
		struct tree_node *node = number == ID_INDEX_NONE ? NULL : &tree->nodes[number];

		if (!node || !node->offer || node->offer > cost ||
		    (node->follower && !lookahead_find(&node->follower->lookahead, own)))
			continue;
		if (!best || short_id == follower->told.parent || merit(node) > merit(best)) {
			best = node;
			*advice =
				(struct advice){ short_id, node->follower ? short_id : node->feeder,
						 cost, 0 };
		}
		if (short_id == follower->told.parent)
			break;
	}
	if (best)
		best->used = true;
	return best;
}

/* Adds to the tree all the followers that can be reached at this cost. */
static void reach(const struct select *s, struct owner_tree *tree, u8 cost)
{
	u32 first = tree->n_reached;

	for (u32 i = first; i < tree->n_followers; i++) {
		struct friend *follower = tree->order[i];

		if (cost == 1 ? !lookahead_find(&s->lookahead, lookahead_id(follower->contact.id))
			      : !find_parent(tree, follower, cost, &tree->advice[tree->n_reached]))
			continue;
		follower->cost = cost;
		tree->order[i] = tree->order[tree->n_reached];
		tree->order[tree->n_reached++] = follower;
	}
	for (u32 i = first; i < tree->n_reached; i++)
		node_of(tree, lookahead_id(tree->order[i]->contact.id))->offer = cost + 1;
}

/* Grows the tree outwards from the owner in order of cost, as Dijkstra's algorithm does. */
static void lay_out(const struct select *s, struct owner_tree *tree)
{
	u32 n_offered = 0;

	for (u8 cost = 1; cost < UNREACHED_COST && tree->n_reached < tree->n_followers; cost++) {
		/*
		 * Relays are many and seldom needed, so each is added only once a path through it
		 * could have this cost.
		 */
		if (cost == NEAR_COST + RELAY_COST)
			offer_relays(tree, &s->lookahead, lookahead_id(s->node->self.id), 0);
		for (; n_offered < tree->n_reached &&
		       tree->order[n_offered]->cost + NEAR_COST + RELAY_COST <= cost;
		     n_offered++) {
			const struct friend *feeder = tree->order[n_offered];

			offer_relays(tree, &feeder->lookahead, lookahead_id(feeder->contact.id),
				     feeder->cost);
		}
		reach(s, tree, cost);
	}
}

struct friend *advice_best_vacancy(const struct select *s)
{
	struct friend *follower, *best = NULL;

	map_for_each(&s->friends.by_id, follower) {
		if (!follower->follower || !follower->lookahead.room ||
		    follower->cost >= UNREACHED_COST)
			continue;
		if (!best || follower->cost < best->cost ||
		    (follower->cost == best->cost &&
		     follower->lookahead.room > best->lookahead.room))
			best = follower;
	}
	return best;
}

/* A follower within NEAR_COST is told no parent, as it can see one in the owner's lookahead. */
static void advise(struct select *s, const struct owner_tree *tree)
{
	const struct friend *vacancy = advice_best_vacancy(s);

	for (u32 i = 0; i < tree->n_followers; i++) {
		struct friend *follower = tree->order[i];
		struct advice advice = { 0 };

		if (i < tree->n_reached && follower->cost > NEAR_COST)
			advice = tree->advice[i];
		if (vacancy && vacancy->cost + 1 < follower->cost)
			advice.vacancy = vacancy->cost + 1;
		if (advice.parent != follower->told.parent ||
		    advice.waypoint != follower->told.waypoint ||
		    advice.vacancy != follower->told.vacancy || advice.cost != follower->told.cost)
			friend_owe_lookahead(s, follower);
		follower->told = advice;
	}
}

void advice_update(struct select *s)
{
	size_t max_ids = self_lookahead(s)->n_links;
	struct owner_tree tree = { 0 };
	struct friend *friend;

	s->advice_stale = false;
	if (!s->friends.n_followers)
		return;
	tree.order = xreallocarray(NULL, s->friends.n_followers, sizeof(struct friend *));
	tree.advice = xcalloc(s->friends.n_followers, sizeof(*tree.advice));
	map_for_each(&s->friends.by_id, friend) {
		friend->cost = UNREACHED_COST;
		if (friend->follower && friend->present) {
			tree.order[tree.n_followers++] = friend;
			max_ids += 1 + friend->lookahead.n_links;
		}
	}
	tree.index = id_index_new(max_ids);
	tree.nodes = xcalloc(max_ids + 1, sizeof(*tree.nodes));
	for (u32 i = 0; i < tree.n_followers; i++)
		node_of(&tree, lookahead_id(tree.order[i]->contact.id))->follower = tree.order[i];
	lay_out(s, &tree);
	advise(s, &tree);
	id_index_free(&tree.index);
	free(tree.nodes);
	free(tree.order);
	free(tree.advice);
}
