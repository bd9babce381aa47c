/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Resolves name conflicts: of two live nodes with one name, the older keeps it. The two have the
 * same id, so on the ring they meet by themselves. A leaf is not on the ring, so it registers with
 * the node before its id, which introduces rivals to each other.
 */
#ifndef OVERLAY_RING_NAMES_H
#define OVERLAY_RING_NAMES_H

#include "base/contact.h"
#include "base/map.h"

#define MAX_BEATEN 4

struct node;

/* One side of a name conflict. */
struct claimant {
	struct contact node;
	struct contact proxy; /* takes its messages: a leaf's parent, or else the node itself */
};

struct names {
	struct map leaves; /* those that have registered here, by id */
	struct claimant rival;
	u64 rival_us;		  /* when the rival was first heard of */
	unsigned int claims_left; /* one is sent to the rival each round */
	unsigned int n_beaten;
	u64 beaten[MAX_BEATEN]; /* rivals' epochs, so that a repeated claim loses again */
	bool lost;		/* this node has lost its name, and does nothing more */
};

/* Starts a conflict with another run that has this node's id and can be written to directly. */
void names_challenge(struct node *node, const struct contact *rival);

/* If a registered leaf has the new neighbour's name, tells the neighbour so. */
void names_check_peer(struct node *node, const struct contact *peer);

/* Whether this node has just started, and has heard of a new rival within so many rounds. */
bool names_in_doubt(const struct node *node, double rounds);

/* For a leaf: registers its name with the node before its id, by way of its parent. */
void names_register(struct node *node);

void names_round(struct node *node);
void names_free(struct node *node);
bool names_receive_register(struct node *node, const struct contact *from, struct decoder *d);
bool names_receive_conflict(struct node *node, const struct contact *from, struct decoder *d);

#endif
