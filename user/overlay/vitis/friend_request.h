/* SPDX-License-Identifier: BSD-2-Clause */
/* A friend request holds a node's topics with their weights. This gives a friend's utility. */
#ifndef OVERLAY_VITIS_FRIEND_REQUEST_H
#define OVERLAY_VITIS_FRIEND_REQUEST_H

#include "overlay/vitis/vitis.h"

#define REQUEST_TOPICS 96
#define OFFERS 3

/* The requested topics that a node is a member of. */
struct match {
	u32 bits[REQUEST_TOPICS / 32];
	u32 n_topics; /* that it is a member of in all */
};

struct friend_request {
	unsigned int count;
	u64 digest;
	u64 topics[REQUEST_TOPICS];
	double weights[REQUEST_TOPICS];
	double total_weight;
	u8 covers[REQUEST_TOPICS]; /* how many links serve each already */
	struct match links[MAX_LINKS];
};

struct offer {
	struct contact contact;
	struct match match;
	double utility;
};

/* Of this node's own topics. */
void request_make(struct vitis *vitis, struct friend_request *request);

/* Works out `links` and `covers` from this node's neighbours. */
void request_match_links(const struct vitis *vitis, struct friend_request *request);
struct match request_match_self(const struct vitis *vitis, const struct friend_request *request);

/* A topic's worth halves with each link that covers it. */
double request_worth(const struct node *node, const struct friend_request *request, unsigned int i);

/* In topics of mean weight. The paper's Equation 1 is scaled to that too. */
double request_utility(const struct node *node, const struct friend_request *request,
		       const struct match *match);

/* Counts a link more or less towards the topics that it matches. */
void request_cover(struct friend_request *request, const struct match *match, int change);

void put_offer(struct encoder *e, const struct offer *offer);
void get_offer(struct decoder *d, struct offer *offer, const struct contact *from);

/* Sends the friend request on its walk. */
void search_start(struct vitis *vitis, const struct friend_request *request);

#endif
