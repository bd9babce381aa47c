// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/ring/names.h"

#include <stdlib.h>

#include "overlay/peers/node.h"
#include "overlay/ring/find.h"

#define CLAIM_TRIES 6
#define REGISTER_ROUNDS 8
#define ENTRY_ROUNDS (3 * REGISTER_ROUNDS)
#define MAX_ENTRIES 4096

enum conflict_kind {
	CONFLICT_MEET,	/* from a third node: this is your rival */
	CONFLICT_CLAIM, /* I have had the name for this long */
	CONFLICT_TAKEN, /* I am older, and you have lost the name */
	CONFLICT_KINDS,
};

struct name_conflict {
	u8 kind;
	struct claimant to;
	struct claimant rival;
	u64 age_us;
};

struct names_entry {
	struct claimant leaf;
	u64 heard_us;
};

static void put_claimant(struct encoder *e, const struct claimant *claimant)
{
	put_contact(e, &claimant->node);
	put_contact(e, &claimant->proxy);
}

static void get_claimant(struct decoder *d, struct claimant *claimant, const struct contact *from)
{
	get_contact(d, &claimant->node, from);
	get_contact(d, &claimant->proxy, from);
}

static struct claimant own_claimant(const struct node *node)
{
	const struct link *parent = leaf_parent(node);

	return (struct claimant){ node->self, parent ? parent->contact : node->self };
}

/* The next node on the way: from leaf to parent, to the other's parent, to the other leaf. */
static const struct contact *next_hop_to(const struct node *node, const struct claimant *to)
{
	const struct link *link = leaf_parent(node);

	if (link)
		return &link->contact;
	if (to->proxy.epoch != node->self.epoch)
		return &to->proxy;
	link = links_find(&node->links, to->node.epoch);
	return link && link->leaf ? &link->contact : NULL;
}

static void send_conflict(struct node *node, const struct name_conflict *conflict)
{
	const struct contact *next = next_hop_to(node, &conflict->to);
	MESSAGE(msg, MSG_CONFLICT);

	put_u8(&msg, conflict->kind);
	put_claimant(&msg, &conflict->to);
	put_claimant(&msg, &conflict->rival);
	put_u64(&msg, conflict->age_us);
	if (next)
		node_send_watched(node, next, &msg);
}

static void tell_rival(struct node *node, const struct claimant *rival, enum conflict_kind kind)
{
	send_conflict(node, &(struct name_conflict){ kind, *rival, own_claimant(node),
						     node->now_us - node->start_us });
}

static void challenge(struct node *node, const struct claimant *rival)
{
	struct names *names = node->names;
	bool known = names->rival.node.epoch == rival->node.epoch;

	if (rival->node.epoch == node->self.epoch || (known && names->claims_left))
		return;
	if (!known)
		names->rival_us = node->now_us;
	names->rival = *rival;
	names->claims_left = CLAIM_TRIES;
	tell_rival(node, rival, CONFLICT_CLAIM);
}

void names_challenge(struct node *node, const struct contact *rival)
{
	challenge(node, &(struct claimant){ *rival, *rival });
}

bool names_in_doubt(const struct node *node, double rounds)
{
	return node->names->rival.node.epoch && !rounds_past(node, node->names->rival_us, rounds) &&
	       !rounds_past(node, node->start_us, 2 * DEAD_ROUNDS);
}

static void lose(struct node *node, const struct claimant *holder)
{
	node->names->lost = true;
	node->ops.name_taken(node->ctx, &holder->node.addr);
}

/*
 * An age is out of date when it arrives, so if both nodes compared ages, both might stay or both
 * might go. Only the node with the lower epoch compares them, and only once for each rival.
 */
static void compare_ages(struct node *node, const struct name_conflict *conflict)
{
	struct names *names = node->names;
	bool beaten = false;

	for (unsigned int i = 0; i < MAX_BEATEN; i++)
		beaten |= names->beaten[i] == conflict->rival.node.epoch;
	if (!beaten && conflict->age_us > node->now_us - node->start_us) {
		lose(node, &conflict->rival);
		return;
	}
	if (!beaten)
		names->beaten[names->n_beaten++ % MAX_BEATEN] = conflict->rival.node.epoch;
	tell_rival(node, &conflict->rival, CONFLICT_TAKEN);
}

static bool is_own_leaf(const struct node *node, u64 epoch)
{
	const struct link *link = links_find(&node->links, epoch);

	return link && link->leaf;
}

bool names_receive_conflict(struct node *node, const struct contact *from, struct decoder *d)
{
	struct name_conflict conflict;

	conflict.kind = get_u8(d);
	get_claimant(d, &conflict.to, from);
	get_claimant(d, &conflict.rival, from);
	conflict.age_us = get_u64(d);
	if (d->bad || conflict.to.node.id != conflict.rival.node.id ||
	    conflict.to.node.epoch == conflict.rival.node.epoch)
		return false;
	if (conflict.kind >= CONFLICT_KINDS)
		return true;
	if (conflict.to.node.epoch != node->self.epoch) {
		if (is_own_leaf(node, from->epoch) ||
		    (!node->config.leaf && conflict.to.proxy.epoch == node->self.epoch))
			send_conflict(node, &conflict);
	} else if (conflict.to.node.id != node->self.id) {
		return false;
	} else if (conflict.kind == CONFLICT_MEET) {
		challenge(node, &conflict.rival);
	} else if (conflict.kind == CONFLICT_TAKEN) {
		lose(node, &conflict.rival);
	} else if (node->self.epoch < conflict.rival.node.epoch) {
		compare_ages(node, &conflict);
	} else {
		tell_rival(node, &conflict.rival, CONFLICT_CLAIM);
	}
	return true;
}

static void introduce(struct node *node, const struct claimant *to, const struct names_entry *entry)
{
	if (entry && entry->leaf.node.epoch != to->node.epoch)
		send_conflict(node, &(struct name_conflict){ CONFLICT_MEET, *to, entry->leaf, 0 });
}

void names_check_peer(struct node *node, const struct contact *peer)
{
	introduce(node, &(struct claimant){ *peer, *peer },
		  map_get(&node->names->leaves, peer->id));
}

static void register_leaf(struct node *node, const struct claimant *leaf)
{
	struct map *leaves = &node->names->leaves;
	struct names_entry *entry = map_get(leaves, leaf->node.id);

	introduce(node, leaf, entry);
	if (!entry) {
		if (leaves->count >= MAX_ENTRIES) {
			node->stats.names_refused++;
			return;
		}
		entry = xmalloc(sizeof(*entry));
		map_put(leaves, leaf->node.id, entry);
	}
	*entry = (struct names_entry){ *leaf, node->now_us };
}

static void send_register(struct node *node, const struct link *next, const struct claimant *leaf,
			  u8 hops)
{
	MESSAGE(msg, MSG_REGISTER);

	put_u8(&msg, hops);
	put_claimant(&msg, leaf);
	node_send(node, &next->contact, &msg);
}

void names_register(struct node *node)
{
	const struct link *parent = leaf_parent(node);
	struct claimant self = own_claimant(node);

	if (parent)
		send_register(node, parent, &self, 0);
}

bool names_receive_register(struct node *node, const struct contact *from, struct decoder *d)
{
	const struct link *next;
	struct claimant leaf;
	u8 hops = get_u8(d);

	get_claimant(d, &leaf, from);
	if (d->bad)
		return false;
	next = ring_next_hop(node, leaf.node.id, BEFORE);
	if (leaf.node.id == node->self.id)
		challenge(node, &leaf);
	else if (!next)
		register_leaf(node, &leaf);
	else if (hops < RING_MAX_HOPS)
		send_register(node, next, &leaf, hops + 1);
	return true;
}

void names_round(struct node *node)
{
	const struct link *parent = leaf_parent(node);
	struct names *names = node->names;
	struct names_entry *entry;

	if (names->claims_left) {
		names->claims_left--;
		tell_rival(node, &names->rival, CONFLICT_CLAIM);
	}
	if (parent && (node->round % REGISTER_ROUNDS == 0 ||
		       !rounds_past(node, parent->since_us, SUSPECT_ROUNDS)))
		names_register(node);
	map_for_each(&names->leaves, entry) {
		if (rounds_past(node, entry->heard_us, ENTRY_ROUNDS))
			free(map_del(&names->leaves, entry->leaf.node.id));
	}
}

void names_free(struct node *node)
{
	map_free_values(&node->names->leaves);
}
