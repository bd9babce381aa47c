/* SPDX-License-Identifier: BSD-2-Clause */
/* A leaf's choice of parent: the first of its join nodes that answers. */
#ifndef OVERLAY_PEERS_LEAF_H
#define OVERLAY_PEERS_LEAF_H

#include "overlay/peers/links.h"

#define MAX_PARENTS 16

struct parent {
	struct contact contact;
	unsigned int rank;
	u64 heard_us;
};

struct leaf {
	struct parent *parents; /* by rank */
	unsigned int n_parents;
	u64 parent_epoch; /* 0 for none */
	bool joined;
};

/* NULL while there is none, and on a node that is no leaf. */
struct link *leaf_parent(const struct node *node);

void leaf_add_parent(struct node *node, const struct contact *contact, unsigned int rank);

/* Returns whether the leaf has a new parent. */
bool leaf_update(struct node *node);
void leaf_free(struct node *node);

#endif
