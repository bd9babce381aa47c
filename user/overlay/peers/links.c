// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/links.h"

#include <stdlib.h>

#include "base/prefetch.h"
#include "overlay/gosskip/partitions.h"
#include "overlay/node.h"
#include "overlay/peers/channel.h"

#define OPEN_ROUNDS 4
#define HOLD_DOWN_ROUNDS 8
#define RETIRE_MIN_ROUNDS 1
#define RETIRE_MAX_ROUNDS 24

/*
 * Inbound links leave room for a new ring neighbour, so that it seldom has to push one out, and for
 * a link of the node's own to stand beside the one that it replaces.
 */
#define RING_RESERVE 1
#define RESERVE (RING_RESERVE + 1)
#define SLOT_GROWTH 16

/* All of a large site have the one node of a small site as their neighbour there. */
#define MAX_SITE_LINKS 96

static unsigned int max_peers(const struct node *node)
{
	unsigned int slots = MAX_LINKS - node->links.n_leaves;
	unsigned int cap = 3 * node->config.table_size + node->links.extra + node->links.n_exempt;

	return node->config.rules.uncapped_inbound ? slots : MIN(slots, cap);
}

static bool in_use(const struct node *node, const struct link *link)
{
	return node->links.user->in_use(link) || node->links.guest->in_use(link);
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

static struct link *link_new(struct node *node, const struct contact *contact, bool leaf)
{
	struct links *links = &node->links;
	struct link *link = xcalloc(1, sizeof(*link));

	link->contact = *contact;
	link->leaf = leaf;
	link->site = node->sites.label;
	link->nonce = ++links->last_nonce;
	link->since_us = link->heard_us = node->now_us;
	link->slot = (u8)free_slot(links);
	links->slots[link->slot] = link;
	map_put(&links->by_epoch, contact->epoch, link);
	*(leaf ? &links->n_leaves : &links->n_peers) += 1;
	channel_owe(node, link, OWE_PING);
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
	if (link->wants & WANT_BOND)
		return "bond";
	if (link->wants & WANT_PLACE)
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
		links->rerouted |= node->config.leaf || relay_is_carrying(node);
	}
	links->changed = true;
	links->slots[link->slot] = NULL;
	map_del(&links->by_epoch, link->contact.epoch);
	*(link->leaf ? &links->n_leaves : &links->n_peers) -= 1;
	links->n_exempt -= link->exempt;
	free(link->segment);
	free(link);
	node_wake(node);
}

void link_close(struct node *node, struct link *link, enum close_reason reason)
{
	if (link->peer_nonce)
		channel_send_close(node, &link->contact, link->peer_nonce, reason);
	link_drop(node, link);
}

void link_make_tunnel(struct node *node, struct link *link)
{
	link->tunnel = true;
	link->wants &= WANT_RING;
	link_review(node, link);
}

void link_establish(struct node *node, struct link *link)
{
	struct link *other;

	links_for_each(&node->links, other) {
		if (other->up && other->contact.id == link->contact.id)
			other->replaced = true;
	}
	node_trace(node, &link->contact, "%s link is up", link_kind(link));
	link->up = true;
	link->since_us = node->now_us;
	node->stats.links_made++;
	node->links.changed = node->links.relinked = true;
	node->links.rerouted |= node->config.leaf || relay_is_carrying(node) || node->sites.mixed;
	if (!link->tunnel)
		reach_confirm(node, link->contact.epoch);
	node->links.user->up(node, link);
	node->links.guest->up(node, link);
	channel_kick(node, link);
	if (!link->leaf)
		names_check_peer(node, &link->contact);
}

static void hold_down(struct node *node, u64 epoch, bool silent)
{
	struct links *links = &node->links;
	unsigned int i = links->next_held_down++ % MAX_HELD_DOWN;

	links->held_down[i].epoch = epoch;
	links->held_down[i].until_us = node->now_us + rounds_us(node, HOLD_DOWN_ROUNDS);
	links->held_down[i].silent = silent;
}

void links_hold_down(struct node *node, u64 epoch)
{
	hold_down(node, epoch, false);
}

void links_pardon(struct node *node, u64 epoch)
{
	for (unsigned int i = 0; i < MAX_HELD_DOWN; i++) {
		if (node->links.held_down[i].epoch == epoch && node->links.held_down[i].silent)
			node->links.held_down[i].until_us = 0;
	}
}

void links_end_tunnel(struct node *node, u64 epoch)
{
	struct link *link = links_find(&node->links, epoch);
	struct contact contact;

	if (!link || !link->tunnel)
		return;
	contact = link->contact;
	link_drop(node, link);
	links_want(node, &contact, WANT_RING);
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

/* How much a link would be missed, the least first. */
enum loss {
	LOSS_UNOPENED,
	LOSS_IDLE,
	LOSS_RETIRING,
	LOSS_INBOUND,
	LOSS_CHOSEN,
	LOSS_PEERS_RING,
	LOSS_UNBEARABLE,
};

static enum loss loss_of(struct node *node, const struct link *link)
{
	if (link->leaf || link->exempt)
		return LOSS_UNBEARABLE;
	if (!link->up && (!(link->wants & WANT_RING) || link_is_late(node, link)))
		return LOSS_UNOPENED;
	if (link->wants & WANT_RING)
		return LOSS_UNBEARABLE;
	if (link->peer_state & BEAT_RING)
		return LOSS_PEERS_RING;
	if (!in_use(node, link))
		return LOSS_IDLE;
	if (link->retiring)
		return LOSS_RETIRING;
	return link->wants ? LOSS_CHOSEN : LOSS_INBOUND;
}

/*
 * Lookups are only consistent on a whole ring, so its links come before all others. But a suspect
 * soon either answers or leaves its room, so while there is one no path is cut.
 */
static bool make_room_for_ring(struct node *node)
{
	enum loss least = LOSS_UNBEARABLE;
	struct link *link, *victim = NULL;
	bool has_suspect = false;

	if (node->links.n_peers < max_peers(node))
		return true;
	links_for_each(&node->links, link) {
		enum loss loss = loss_of(node, link);

		has_suspect |= link->suspect && !link->leaf;
		if (loss < least) {
			least = loss;
			victim = link;
		}
	}
	if (!victim || (has_suspect && least > LOSS_IDLE))
		return false;

	/* Or two candidates that do not answer would push each other out in turn. */
	if (victim->wants & WANT_RING)
		links_hold_down(node, victim->contact.epoch);
	link_close(node, victim, CLOSE_FULL);
	return true;
}

static bool has_room(const struct node *node, unsigned int reserve)
{
	return node->links.n_peers + reserve < max_peers(node);
}

bool links_are_full(const struct node *node)
{
	unsigned int inbound = 0;
	struct link *link;

	if (!has_room(node, RESERVE))
		return true;
	if (node->config.rules.uncapped_inbound ||
	    node->links.n_peers + RESERVE < 2 * node->config.table_size)
		return false;
	links_for_each(&node->links, link)
		inbound += !link->wants && !link->leaf && !link->exempt;
	return inbound + RESERVE >= 2 * node->config.table_size;
}

static bool has_free_slot(const struct links *links)
{
	return links->n_leaves + links->n_peers + 2 * RESERVE < MAX_LINKS;
}

static bool has_room_for_site(const struct links *links)
{
	return links->n_exempt < MAX_SITE_LINKS && has_free_slot(links);
}

struct link *links_admit(struct node *node, const struct contact *from, unsigned int flags)
{
	const struct links *links = &node->links;
	bool leaf = flags & BEAT_LEAF, ring = flags & BEAT_RING, room;

	if (node->config.leaf)
		room = false;
	else if (leaf)
		room = links->n_leaves < MAX_LEAVES && has_free_slot(links);
	else
		room = !links_are_full(node) || (flags & BEAT_PATH && has_free_slot(links)) ||
		       (flags & BEAT_SITE && has_room_for_site(links)) ||
		       (ring && ring_is_near(node, from->id) && make_room_for_ring(node));
	node->stats.links_refused += !room;
	return room ? link_new(node, from, leaf) : NULL;
}

static bool make_room(struct node *node, enum link_want want)
{
	if (want == WANT_RING)
		return make_room_for_ring(node);
	if (want == WANT_SITE)
		return has_room_for_site(&node->links);
	return want == WANT_PATH ? has_free_slot(&node->links) : has_room(node, RING_RESERVE);
}

struct link *links_want(struct node *node, const struct contact *contact, enum link_want want)
{
	struct link *link = links_find(&node->links, contact->epoch);
	bool tunnel = link ? link->tunnel : reach_is_distant(node, contact->epoch);

	/* Only the ring cannot take another node in place of a distant one. */
	if (tunnel && want != WANT_RING)
		return NULL;
	if (!link) {
		if (contact->id == node->self.id || contact->epoch == node->self.epoch ||
		    links_is_held_down(node, contact->epoch) || !make_room(node, want))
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
	channel_owe(node, link, OWE_BEAT);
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
	channel_kick(node, link);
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

static bool has_retired(struct node *node, const struct link *link)
{
	if (!link->retiring || !rounds_past(node, link->retiring_us, RETIRE_MIN_ROUNDS))
		return false;
	return !link->up || rounds_past(node, link->retiring_us, RETIRE_MAX_ROUNDS) ||
	       !in_use(node, link);
}

static void give_up(struct node *node, struct link *link)
{
	if (link->up) {
		node->stats.links_lost++;
		partitions_on_silence(node, link->contact.epoch);
		if (!link->leaf && !link->replaced)
			sampling_remember(node, &link->contact);
	}
	hold_down(node, link->contact.epoch, true);
	link_close(node, link, CLOSE_UNKNOWN);
}

/* Returns when to look again. */
static u64 chase(struct node *node, struct link *link)
{
	double patience = link->replaced ? PING_ROUNDS + 0.5 : SUSPECT_ROUNDS;
	double quiet = PING_ROUNDS + !(link->replaced || link_is_ring(link));

	if (link->up && !rounds_past(node, link->heard_us, quiet))
		return link->heard_us + rounds_us(node, quiet);
	if (link->up && !link->suspect && rounds_past(node, link->heard_us, patience)) {
		node_trace(node, &link->contact, "silent, so routes go round it");
		link->suspect = true;
		node->links.changed = node->links.rerouted = true;
	}
	if (!link->up && !link->tunnel && link->wants & WANT_RING && link_is_late(node, link)) {
		link_make_tunnel(node, link);
		reach_doubt(node, &link->contact);
	}
	if (!rounds_past(node, link->ping_us, 0.25))
		return link->ping_us + rounds_us(node, 0.25);
	channel_owe(node, link, OWE_PING);
	return node->now_us + rounds_us(node, 0.25);
}

void links_expire(struct node *node)
{
	u64 next_us = NEVER;
	struct link *link;

	links_for_each(&node->links, link) {
		if (link->up ? rounds_past(node, link->heard_us, DEAD_ROUNDS)
			     : rounds_past(node, link->since_us, OPEN_ROUNDS)) {
			node_trace(node, &link->contact, "given up for silence");
			give_up(node, link);
		} else if (has_retired(node, link)) {
			link_close(node, link, CLOSE_UNKNOWN);
		} else {
			u64 chase_us = chase(node, link);
			u64 resend_us = channel_expire(node, link);

			next_us = MIN(next_us, MIN(chase_us, resend_us));
		}
	}
	node->links.timer_us = next_us;
}

void links_excuse(struct node *node, u64 paused_us)
{
	struct link *link;

	links_for_each(&node->links, link)
		link->heard_us = MIN(node->now_us, link->heard_us + paused_us);
}

void links_prefetch(const struct links *links, unsigned int depth)
{
	if (depth == 1)
		prefetch(links->slots, links->n_slots * sizeof(struct link *));
	for (unsigned int slot = 0; depth == 2 && slot < links->n_slots; slot++)
		prefetch(links->slots[slot], sizeof(struct link));
}

void links_free(struct node *node)
{
	struct link *link;

	links_for_each(&node->links, link)
		link_drop(node, link);
	free(node->links.slots);
	map_clear(&node->links.by_epoch);
}
