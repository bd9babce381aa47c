// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/leaf.h"

#include <stdlib.h>

#include "overlay/peers/node.h"

/* A join node that has not answered for this long is no candidate until it does. */
#define PARENT_MEMORY_US (60 * SEC)

struct link *leaf_parent(const struct node *node)
{
	struct link *link = links_find(&node->links, node->leaf.parent_epoch);

	/* A link to the same parent may have been dropped, and be opening again. */
	return node->config.leaf && link && link->up ? link : NULL;
}

static void forget_parents(struct node *node, u64 id)
{
	struct leaf *leaf = &node->leaf;
	unsigned int kept = 0;

	for (unsigned int i = 0; i < leaf->n_parents; i++) {
		const struct parent *parent = &leaf->parents[i];

		if (parent->contact.id != id &&
		    (parent->contact.epoch == leaf->parent_epoch ||
		     node->now_us < parent->heard_us + PARENT_MEMORY_US))
			leaf->parents[kept++] = *parent;
	}
	leaf->n_parents = kept;
}

/* A node that is listed twice has the better of its ranks. */
static unsigned int best_rank(const struct leaf *leaf, u64 epoch, unsigned int rank)
{
	for (unsigned int i = 0; i < leaf->n_parents; i++) {
		if (leaf->parents[i].contact.epoch == epoch)
			return MIN(rank, leaf->parents[i].rank);
	}
	return rank;
}

static bool goes_before(const struct parent *a, const struct parent *b)
{
	return a->rank != b->rank ? a->rank < b->rank : a->contact.id < b->contact.id;
}

void leaf_add_parent(struct node *node, const struct contact *contact, unsigned int rank)
{
	struct leaf *leaf = &node->leaf;
	struct parent parent = { *contact, best_rank(leaf, contact->epoch, rank), node->now_us };
	unsigned int at;

	/* The array has a spare entry, for the parent that an insertion pushes off its end. */
	if (!leaf->parents)
		leaf->parents = xcalloc(MAX_PARENTS + 1, sizeof(*leaf->parents));
	forget_parents(node, contact->id);
	for (at = leaf->n_parents; at && goes_before(&parent, &leaf->parents[at - 1]); at--)
		leaf->parents[at] = leaf->parents[at - 1];
	leaf->parents[at] = parent;
	leaf->n_parents = MIN(leaf->n_parents + 1, MAX_PARENTS);
	node->links.changed = true;
	node_wake(node);
}

/* Goes down the list until a parent answers, or is still within its time to answer. */
static struct link *try_parents(struct node *node)
{
	for (unsigned int i = 0; i < node->leaf.n_parents; i++) {
		struct link *link = links_want(node, &node->leaf.parents[i].contact, WANT_PARENT);

		if (link && !link_is_late(node, link))
			return link->up ? link : NULL;
	}
	return NULL;
}

bool leaf_update(struct node *node)
{
	struct link *link, *parent = try_parents(node);
	struct leaf *leaf = &node->leaf;

	if (!parent)
		return false;
	links_for_each(&node->links, link) {
		if (link != parent && link_is_sound(link))
			link_set_want(node, link, WANT_PARENT, false);
	}
	leaf->joined = true;
	if (leaf->parent_epoch == parent->contact.epoch)
		return false;
	leaf->parent_epoch = parent->contact.epoch;
	node->links.rerouted = true;
	return true;
}

void leaf_free(struct node *node)
{
	free(node->leaf.parents);
}
