// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/links.h"

#include <stdlib.h>

#include "overlay/peers/node.h"

#define HOLD_DOWN_ROUNDS 8

/*
 * Inbound links leave room for a new ring neighbour, so that it seldom has to push one out, and for
 * a link of the node's own to stand beside the one that it replaces.
 */
#define RING_RESERVE 1
#define RESERVE (RING_RESERVE + 1)
#define SLOT_GROWTH 16

/* Bounds the links between sites, as a site's only node is wanted by all of a large site. */
#define MAX_SITE_LINKS 96

static unsigned int max_inbound(const struct node *node)
{
	return (node->config.rules.inbound_tables ?: 2) * node->config.table_size;
}

unsigned int links_max_peers(const struct node *node)
{
	unsigned int slots = MAX_LINKS - node->links.n_leaves;
	unsigned int cap = node->config.table_size + max_inbound(node) + node->links.extra +
			   node->links.n_exempt;

	return MIN(slots, cap);
}

bool link_is_in_use(const struct node *node, const struct link *link)
{
	return node->links.user->in_use(link) || node->links.guest->in_use(link);
}

void link_kick(struct node *node, struct link *link)
{
	node->links.pending[link->slot / 64] |= (u64)1 << (link->slot % 64);
	node_wake(node);
}

void link_kick_guest(struct node *node, struct link *link)
{
	link->guest_waits = true;
	link_kick(node, link);
}

void link_owe(struct node *node, struct link *link, enum link_debt debt)
{
	link->owed |= debt;
	link_kick(node, link);
}

static unsigned int free_slot(struct links *links)
{
	unsigned int slot = 0;

	while (slot < links->n_slots && links->slots[slot])
		slot++;
	if (slot == links->n_slots) {
		if (slot % SLOT_GROWTH == 0)
			links->slots = xreallocarray(links->slots, slot + SLOT_GROWTH,
						     sizeof(struct link *));
		links->n_slots++;
	}
	return slot;
}

struct link *link_new(struct node *node, const struct contact *contact, bool leaf)
{
	struct links *links = &node->links;
	struct link *link = xcalloc(1, sizeof(*link));

	link->contact = *contact;
	link->leaf = leaf;
	link->site = node->sites.label;
	link->nonce = ++links->last_nonce;
	link->since_us = link->liveness.heard_us = node->now_us;
	reliable_init(&link->records);
	link->slot = (u8)free_slot(links);
	links->slots[link->slot] = link;
	map_put(&links->by_epoch, contact->epoch, link);
	*(leaf ? &links->n_leaves : &links->n_peers) += 1;
	link_owe(node, link, OWE_PING);
	return link;
}

const char *link_kind(const struct link *link)
{
	if (link->retiring)
		return "retiring";
	if (link->leaf)
		return "leaf";
	if (link->tunnel)
		return "tunnel";
	if (link->wants & WANT_PARENT)
		return "parent";
	if (link->wants & WANT_RING)
		return "ring";
	if (link->wants & WANT_SMALL_WORLD)
		return "small-world";
	if (link->wants & WANT_SOCIAL)
		return "bond";
	if (link->wants & WANT_POSITION)
		return "place";
	if (link->wants & WANT_FRIEND)
		return "friend";
	if (link->wants & WANT_SITE)
		return "site";
	return link->wants & WANT_PATH ? "path" : "inbound";
}

void link_drop(struct node *node, struct link *link)
{
	struct links *links = &node->links;

	node_trace(node, &link->contact, "%s link closes", link_kind(link));
	if (link->up) {
		links->user->down(node, link);
		links->guest->down(node, link);
		links->rerouted |= node->config.leaf || relay_is_carrying(&node->relay);
	}
	links->changed = true;
	links->slots[link->slot] = NULL;
	map_del(&links->by_epoch, link->contact.epoch);
	*(link->leaf ? &links->n_leaves : &links->n_peers) -= 1;
	links->n_exempt -= link->exempt;
	reliable_free(&link->records);
	free(link);
	node_wake(node);
}

void link_make_tunnel(struct node *node, struct link *link)
{
	link->tunnel = true;
	link->wants &= WANT_RING;
	link_review(node, link);
}

void links_hold_down(struct node *node, u64 epoch, bool silent)
{
	struct links *links = &node->links;
	unsigned int i = links->next_held_down++ % MAX_HELD_DOWN;

	links->held_down[i].epoch = epoch;
	links->held_down[i].until_us = node->now_us + rounds_us(node, HOLD_DOWN_ROUNDS);
	links->held_down[i].silent = silent;
}

void links_end_hold_down(struct node *node, u64 epoch)
{
	for (unsigned int i = 0; i < MAX_HELD_DOWN; i++) {
		if (node->links.held_down[i].epoch == epoch && node->links.held_down[i].silent)
			node->links.held_down[i].until_us = 0;
	}
}

bool links_is_held_down(const struct node *node, u64 epoch)
{
	for (unsigned int i = 0; i < MAX_HELD_DOWN; i++) {
		if (node->links.held_down[i].epoch == epoch &&
		    node->links.held_down[i].until_us > node->now_us)
			return true;
	}
	return false;
}

static bool has_room(const struct node *node, unsigned int reserve)
{
	return node->links.n_peers + reserve < links_max_peers(node);
}

bool links_are_full(const struct node *node)
{
	unsigned int inbound = 0;
	struct link *link;

	if (!has_room(node, RESERVE))
		return true;
	if (node->links.n_peers + RESERVE < max_inbound(node))
		return false;
	links_for_each(&node->links, link)
		inbound += !link->wants && !link->leaf && !link->exempt;
	return inbound + RESERVE >= max_inbound(node);
}

bool links_have_free_slot(const struct links *links)
{
	return links->n_leaves + links->n_peers + 2 * RESERVE < MAX_LINKS;
}

static bool has_room_for_site(const struct links *links)
{
	return links->n_exempt < MAX_SITE_LINKS && links_have_free_slot(links);
}

bool links_may_open(const struct node *node, const struct contact *contact)
{
	return contact->id != node->self.id && contact->epoch != node->self.epoch &&
	       !links_is_held_down(node, contact->epoch);
}

bool links_have_room(const struct node *node, enum link_want want)
{
	/* links_want_ring() has made room. */
	if (want == WANT_RING)
		return true;
	if (want == WANT_SITE)
		return has_room_for_site(&node->links);
	return want == WANT_PATH ? links_have_free_slot(&node->links)
				 : has_room(node, RING_RESERVE);
}

struct link *links_want(struct node *node, const struct contact *contact, enum link_want want)
{
	struct link *link = links_find(&node->links, contact->epoch);
	bool tunnel = link ? link->tunnel : reach_is_distant(node, contact->epoch);

	/* Only the ring cannot take another node in place of a distant one. */
	if (tunnel && want != WANT_RING)
		return NULL;
	if (!link) {
		if (!links_may_open(node, contact) || !links_have_room(node, want))
			return NULL;
		link = link_new(node, contact, false);
		link->tunnel = tunnel;
	}
	if (link->leaf)
		return NULL;
	link_set_want(node, link, want, true);
	return link;
}

void link_set_want(struct node *node, struct link *link, enum link_want want, bool wanted)
{
	u8 wants = wanted ? link->wants | want : link->wants & ~want;

	if (wants == link->wants)
		return;
	link->wants = wants;
	node_trace(node, &link->contact, "link is now of the kind %s", link_kind(link));
	link_owe(node, link, OWE_BEAT);
	link_review(node, link);
}

void link_review(struct node *node, struct link *link)
{
	bool retiring = !link->wants && !(link->peer_state & BEAT_WANTED);
	bool exempt =
		link->wants & (WANT_PATH | WANT_SITE) || link->peer_state & (BEAT_PATH | BEAT_SITE);

	node->links.n_exempt += exempt - link->exempt;
	link->exempt = exempt;
	if (retiring == link->retiring)
		return;
	link->retiring = retiring;
	link->retiring_us = node->now_us;
	node->links.rerouted |= link->up;
	link_kick(node, link);
}

bool link_is_late(const struct node *node, const struct link *link)
{
	return link->up ? link->suspect : rounds_past(node, link->since_us, 1);
}

struct link *links_random(struct node *node, bool local)
{
	struct link *link, *chosen = NULL;
	unsigned int seen = 0;

	links_for_each(&node->links, link) {
		if (link_is_sound(link) && (!local || link_is_local(node, link)) &&
		    !rng_below(&node->rng, ++seen))
			chosen = link;
	}
	return chosen;
}

void links_free(struct node *node)
{
	struct link *link;

	links_for_each(&node->links, link)
		link_drop(node, link);
	free(node->links.slots);
	map_clear(&node->links.by_epoch);
}
