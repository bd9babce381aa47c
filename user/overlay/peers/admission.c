// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/admission.h"

#include "overlay/peers/node.h"

void links_send_close(struct node *node, const struct contact *to, u32 nonce,
		      enum close_reason reason)
{
	MESSAGE(msg, MSG_CLOSE);

	put_u32(&msg, nonce);
	put_u8(&msg, reason);
	node_send(node, to, &msg);
}

void link_close(struct node *node, struct link *link, enum close_reason reason)
{
	if (link->peer_nonce)
		links_send_close(node, &link->contact, link->peer_nonce, reason);
	link_drop(node, link);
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
	if (!link_is_in_use(node, link))
		return LOSS_IDLE;
	if (link->retiring)
		return LOSS_RETIRING;
	return link->wants ? LOSS_CHOSEN : LOSS_INBOUND;
}

/*
 * Lookups are consistent only on a whole ring, so a ring link pushes out the link that is least
 * missed. But a suspect link will soon either answer or free its slot, so while there is one, no
 * link in use is closed.
 */
static bool make_room_for_ring(struct node *node)
{
	enum loss least = LOSS_UNBEARABLE;
	struct link *link, *victim = NULL;
	bool has_suspect = false;

	if (node->links.n_peers < links_max_peers(node))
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

	/*
	 * Without a hold-down, two candidates that do not answer would push each other out in turn.
	 */
	if (victim->wants & WANT_RING)
		links_hold_down(node, victim->contact.epoch, false);
	link_close(node, victim, CLOSE_FULL);
	return true;
}

/* Whether at most one sound link lies between this node and that id. */
static bool is_near(const struct node *node, u64 id)
{
	unsigned int between[2] = { 0, 0 };
	struct link *link;

	links_for_each(&node->links, link) {
		if (link_is_sound(link) && link->contact.id != id)
			between[link->contact.id - node->self.id < id - node->self.id]++;
	}
	return between[0] <= 1 || between[1] <= 1;
}

struct link *links_admit(struct node *node, const struct contact *from, unsigned int flags)
{
	const struct links *links = &node->links;
	bool leaf = flags & BEAT_LEAF, ring = flags & BEAT_RING, room;

	if (node->config.leaf)
		room = false;
	else if (leaf)
		room = links->n_leaves < MAX_LEAVES && links_have_free_slot(links);
	else
		room = !links_are_full(node) ||
		       (flags & BEAT_PATH && links_have_room(node, WANT_PATH)) ||
		       (flags & BEAT_SITE && links_have_room(node, WANT_SITE)) ||
		       (ring && is_near(node, from->id) && make_room_for_ring(node));
	node->stats.links_refused += !room;
	return room ? link_new(node, from, leaf) : NULL;
}

struct link *links_want_ring(struct node *node, const struct contact *contact)
{
	if (!links_find(&node->links, contact->epoch) &&
	    !(links_may_open(node, contact) && make_room_for_ring(node)))
		return NULL;
	return links_want(node, contact, WANT_RING);
}

void links_end_tunnel(struct node *node, u64 epoch)
{
	struct link *link = links_find(&node->links, epoch);
	struct contact contact;

	if (!link || !link->tunnel)
		return;
	contact = link->contact;
	link_drop(node, link);
	links_want_ring(node, &contact);
}
