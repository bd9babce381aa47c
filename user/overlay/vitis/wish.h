/* SPDX-License-Identifier: BSD-2-Clause */
/* A wish is a node's topics and what each is worth to it. This module says what a friend is worth.
 */
#ifndef OVERLAY_VITIS_WISH_H
#define OVERLAY_VITIS_WISH_H

#include "overlay/vitis/vitis.h"

#define WISH_TOPICS 96
#define OFFERS 3

/* The wished-for topics that a node is a member of. */
struct match {
	u32 bits[WISH_TOPICS / 32];
	u32 n_topics; /* that it is a member of in all */
};

struct wish {
	unsigned int count;
	u64 digest;
	u64 topics[WISH_TOPICS];
	double weights[WISH_TOPICS];
	double total_weight;
	u8 covers[WISH_TOPICS]; /* how many links serve each already */
	struct match links[MAX_LINKS];
};

struct offer {
	struct contact contact;
	struct match match;
	double utility;
};

/* Of this node's own topics. */
void wish_make(struct vitis *vitis, struct wish *wish);

/* Works out `links` and `covers` from this node's neighbours. */
void wish_match_links(const struct vitis *vitis, struct wish *wish);
struct match wish_match_self(const struct vitis *vitis, const struct wish *wish);

/* A topic's worth halves with each link that covers it. */
double wish_worth(const struct node *node, const struct wish *wish, unsigned int i);

/* In topics of mean weight. The paper's Equation 1 is scaled to that too. */
double wish_utility(const struct node *node, const struct wish *wish, const struct match *match);

/* Counts a link more or less towards the topics that it matches. */
void wish_cover(struct wish *wish, const struct match *match, int change);

void put_offer(struct encoder *e, const struct offer *offer);
void get_offer(struct decoder *d, struct offer *offer, const struct contact *from);

/* Sends the wish on its walk. */
void search_start(struct vitis *vitis, const struct wish *wish);

#endif
