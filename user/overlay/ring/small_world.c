// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/ring/small_world.h"

#include <math.h>
#include <stdlib.h>

#include "overlay/peers/node.h"
#include "overlay/ring/ring.h"
#include "overlay/ring/site_links.h"

#define DEFAULT_LINKS 2
#define MAX_BACKOFF_SHIFT 6

/* A link is drawn again once the cluster seems to have grown or shrunk by this factor. */
#define REDRAW_FACTOR 16

/* Links are drawn within a site that has at least one node in so many of the cluster. */
#define SITE_SHARE 64

void small_world_init(struct node *node)
{
	struct small_world *world = node->small_world;
	unsigned int count = node->config.rules.small_world_links;

	world->count = MIN(count ? count : DEFAULT_LINKS, node->config.table_size - 2);
	world->links = xcalloc(world->count, sizeof(*world->links));
}

void small_world_free(struct node *node)
{
	free(node->small_world->links);
}

static u64 ring_gap(const struct node *node)
{
	const struct contact *neighbour = node->ring->neighbour;

	return ring_mean_gap(neighbour[BEFORE].id, node->self.id, neighbour[AFTER].id);
}

/* Lookups stay in their site for as long as they can, so that is where they need long links. */
static bool draws_locally(const struct node *node)
{
	return node->sites.several && node->site_links->gap &&
	       node->site_links->gap / SITE_SHARE < ring_gap(node);
}

/* The mean distance between the nodes that links are drawn among. */
static u64 draw_gap(const struct node *node)
{
	return draws_locally(node) ? node->site_links->gap : ring_gap(node);
}

/*
 * Draws a distance and searches for the node there. Each link has its own band of distances, so
 * that even a few links cover all scales. After two draws that gave no link, any distance will do.
 */
static void draw(struct node *node, unsigned int index)
{
	struct small_world_link *slot = &node->small_world->links[index];
	double gap = (double)draw_gap(node), scale = rng_unit(&node->rng);
	enum side side = rng_below(&node->rng, 2);
	u64 distance, target;

	if (slot->draws < 2)
		scale = (index + scale) / node->small_world->count;
	distance = (u64)fmin(2 * gap * pow(0x1p62 / gap, scale), 0x1p63);
	target = side == AFTER ? node->self.id + distance : node->self.id - distance;
	slot->next_round = node->round + ((u64)1 << MIN(slot->draws / 2, MAX_BACKOFF_SHIFT));
	slot->draws += slot->draws < UINT8_MAX;
	slot->searching = ring_search(node, target, !side, (u8)(index + 1), draws_locally(node));
}

static struct link *held_link(const struct node *node, const struct small_world_link *slot)
{
	struct link *link = links_find(&node->links, slot->epoch);

	return link && link->wants & WANT_SMALL_WORLD ? link : NULL;
}

void small_world_update(struct node *node)
{
	struct small_world *world = node->small_world;
	bool waiting = false;
	struct link *link;

	if (world->navigable)
		return;
	if (!world->drawn)
		world->first_draw_us = node->now_us;
	for (unsigned int i = 0; i < world->count && node->ring->neighbour[BEFORE].epoch; i++) {
		link = held_link(node, &world->links[i]);
		if (!world->drawn)
			draw(node, i);
		waiting |= world->links[i].searching || (link && !link->up);
	}
	world->drawn = true;
	if (waiting && !rounds_past(node, world->first_draw_us, 0.5))
		return;
	world->navigable = node->links.rerouted = true;
	links_for_each(&node->links, link)
		link_kick(node, link);
}

void small_world_round(struct node *node)
{
	u64 gap = draw_gap(node);

	if (!node->ring->joined || !node->ring->neighbour[BEFORE].epoch)
		return;
	for (unsigned int i = 0; i < node->small_world->count; i++) {
		struct small_world_link *slot = &node->small_world->links[i];
		const struct link *link = held_link(node, slot);

		if (link && gap / REDRAW_FACTOR < slot->gap && slot->gap / REDRAW_FACTOR < gap &&
		    (link_is_local(node, link) || !draws_locally(node))) {
			if (link->up)
				slot->draws = 0;
		} else if (node->round >= slot->next_round) {
			draw(node, i);
		}
	}
}

void small_world_found(struct node *node, u8 tag, const struct contact *contact)
{
	const struct link *known = links_find(&node->links, contact->epoch);
	struct small_world_link *slot;
	struct link *old;

	if (tag > node->small_world->count)
		return;
	slot = &node->small_world->links[tag - 1];
	if (!slot->searching)
		return;
	slot->searching = false;
	node->links.changed = true;
	node_wake(node);
	if ((known && !known->retiring) || !links_want(node, contact, WANT_SMALL_WORLD))
		return;
	old = slot->epoch == contact->epoch ? NULL : held_link(node, slot);
	if (old)
		link_set_want(node, old, WANT_SMALL_WORLD, false);
	slot->epoch = contact->epoch;
	slot->gap = draw_gap(node);
}
