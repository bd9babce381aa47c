/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A node's position, which moves towards its friends (section III-C, Algorithms 1 and 2), and the
 * ring of the positions that have settled. Only the paper's variant has positions.
 */
#ifndef OVERLAY_SELECT_POSITION_H
#define OVERLAY_SELECT_POSITION_H

#include "overlay/peers/node.h"
#include "overlay/select/friend.h"

#define MAX_INVITERS 4

/* The links to the two neighbours on the ring of positions. */
#define POSITION_LINKS 2

struct position_peer {
	struct contact contact; /* its epoch is 0 if there is no such peer */
	u64 position;
	u32 round; /* when it became the nearest on its side */
};

struct position_ring {
	struct position_peer beside[2];
	u32 changed_round; /* when a neighbour last changed, or this node settled */
	u32 n_friends;	   /* when the moves began */
	u8 moves;
	bool invited;
	u8 n_inviters;
	u64 inviters[MAX_INVITERS]; /* the nodes that this one joined through */
};

void position_add_inviter(struct position_ring *position, u64 id);

/* Algorithm 1: a node that has not moved yet takes the friend's position, if it is an inviter. */
void position_meet(struct select *s, const struct friend *friend);

void position_round(struct select *s);
bool position_receive_lookup(struct node *node, const struct contact *from, struct decoder *d);

#endif
