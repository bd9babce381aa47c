/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Settles who keeps a name that two live nodes have. Nodes on the ring find such a rival beside
 * them. Leaves are not on it, so they register with the node before their id, which introduces
 * rivals to each other.
 */
#ifndef OVERLAY_RING_NAMES_H
#define OVERLAY_RING_NAMES_H

#include "base/contact.h"
#include "base/map.h"

#define MAX_BEATEN 4

struct node;

struct claimant {
	struct contact node;
	struct contact
		agent; /* who takes messages for it: a leaf's parent, or else the node itself */
};

struct names {
	struct map leaves; /* the register, by id */
	struct claimant rival;
	u64 rival_us; /* when it was first heard of */
	unsigned int claims_left;
	unsigned int n_beaten;
	u64 beaten[MAX_BEATEN]; /* epochs, so that a repeated claim gets the same verdict */
	bool lost;
};

/* Another run has this node's id, and can be written to directly. */
void names_challenge(struct node *node, const struct contact *rival);

/* Looks a new neighbour up in the register. */
void names_check_peer(struct node *node, const struct contact *peer);

/* Whether a rival that has not answered was first heard of within so many rounds. */
bool names_in_doubt(const struct node *node, double rounds);

/* Enters this leaf's name in the register. */
void names_register(struct node *node);

void names_round(struct node *node);
void names_free(struct node *node);
bool names_receive_register(struct node *node, const struct contact *from, struct decoder *d);
bool names_receive_conflict(struct node *node, const struct contact *from, struct decoder *d);

#endif
