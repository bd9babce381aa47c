// SPDX-License-Identifier: BSD-2-Clause
#include "society.h"

#include "sim/select_paper/paper.h"

int paper_setup(void **state)
{
	int err = cluster_setup(state);

	net.config.rules.select = &variant_paper;
	return err;
}

void follow(struct sim_node *follower, const struct sim_node *owner)
{
	sim_set_feed_interest(follower, owner->contact.id, INTEREST_SUBSCRIBE);
}

void unfollow(struct sim_node *follower, const struct sim_node *owner)
{
	sim_set_feed_interest(follower, owner->contact.id, INTEREST_NONE);
}

bool follows(const struct sim_node *follower, const struct sim_node *owner)
{
	return overlay_roles(follower->overlay, owner->contact.id) & ROLE_SUBSCRIBER;
}

void follow_in_groups(unsigned int group_size)
{
	struct sim_node *node, *other;

	nodes_for_each(node) {
		nodes_for_each(other) {
			if (other != node &&
			    other->index / group_size == node->index / group_size &&
			    rng_below(&net.rng, 3))
				follow(node, other);
		}
		other = any_node();
		if (other != node)
			follow(node, other);
	}
}

bool reaches_followers(struct sim_node *owner)
{
	struct flood flood = flood_event(owner, owner->contact.id);
	const struct sim_node *node;
	unsigned int followers = 0;

	nodes_for_each(node) {
		if (node == owner || !follows(node, owner))
			continue;
		if (!flood_reached(node) || !overlay_is_live(node->overlay, owner->contact.id))
			return false;
		followers++;
	}
	return flood.subscribers == followers;
}

bool all_feeds_deliver(void)
{
	struct sim_node *node;

	nodes_for_each(node) {
		if (!reaches_followers(node))
			return false;
	}
	return true;
}

struct flood post_everywhere(void)
{
	struct flood total = { 0 };
	struct sim_node *node;

	nodes_for_each(node) {
		struct flood flood = flood_event(node, node->contact.id);

		total.subscribers += flood.subscribers;
		total.relays += flood.relays;
		total.copies += flood.copies;
		total.hops += flood.hops;
	}
	return total;
}

struct sim_node *linked_as(const struct sim_node *node, const char *kind, size_t n)
{
	struct overlay_link links[VINE_MAX_NEXT_HOPS];
	size_t count = overlay_links(node->overlay, links, ARRAY_SIZE(links));

	for (size_t i = 0; i < count; i++) {
		if (!strcmp(links[i].kind, kind) && !n--)
			return network_node(&net, links[i].contact.epoch);
	}
	return NULL;
}
