/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of social links, the paper's long-range links (section III-D). A node has up to K
 * outgoing ones, which it chose, and up to K incoming ones, which it accepted. Both kinds carry
 * feeds in both directions.
 */
#ifndef OVERLAY_SELECT_SOCIAL_LINK_H
#define OVERLAY_SELECT_SOCIAL_LINK_H

#include "base/base.h"

struct friend;
struct select;

#define MAX_REFUSALS 32

enum social_state {
	SOCIAL_ASKED, /* this node waits for the answer to its request */
	SOCIAL_OUTGOING,
	SOCIAL_INCOMING,
	SOCIAL_RESERVED, /* an outgoing link that is kept for a reliable friend who is away */
	SOCIAL_STATES,
};

struct social_link {
	u64 id;	      /* of the other end, or while asked, of the friend that got the request */
	u64 epoch;    /* of the other end, or 0 while asked or reserved */
	u32 short_id; /* of the other end; 0 while asking for any follower of that friend */
	u32 round;    /* when the state began */
	u32 replaces; /* the short id of the outgoing link to drop if this one is granted, or 0 */
	u16 ticket;   /* matches the answer to the request */
	u8 state;
	u8 worth; /* how much more this node's paths would cost without the link */
	u8 bucket;
	bool confirmed; /* the other end has said that it counts the link as social too */
};

struct social_links {
	struct social_link *list;
	u8 count;
	u8 in_state[SOCIAL_STATES];
	u8 tries; /* how often links have been chosen in this round */
	u8 swaps; /* how many links have been swapped since the friends last changed */
	u8 next_refusal;
	u16 last_ticket;
	u32 swap_round;		    /* no link is swapped for a better one before this round */
	u32 prune_round;	    /* until this round, links that serve nobody are dropped */
	bool review;		    /* something has changed that bears on the choice of links */
	bool deferred;		    /* a swap is waiting for swap_round */
	bool choose_soon;	    /* choose in this run, without waiting for the next round */
	u32 refusals[MAX_REFUSALS]; /* the short ids of the last strangers that refused */
};

/* A link to ask for: to the friend, to one of its neighbours, or to any of its followers. */
struct social_pick {
	struct friend *friend; /* gets the request */
	u32 short_id;	       /* of the node that is wanted, or 0 for any follower */
	u32 gain;	       /* what the link would be worth to this node */
	u32 replaces;	       /* as in struct social_link */
};

#define social_for_each(s, social)              \
	for ((social) = (s)->social_links.list; \
	     (social) && (social) < (s)->social_links.list + (s)->social_links.count; (social)++)

/* What a new link must gain to replace one of that value. The margin keeps links from flapping. */
static inline unsigned int social_outbid(unsigned int value)
{
	return value + value / 4 + 2;
}

/* If the node has been both asked and linked, returns the entry that is linked. */
struct social_link *social_find(const struct select *s, u32 short_id);

/* Returns the entry in the node's link table, or NULL. */
struct link *social_peer_link(const struct select *s, const struct social_link *social);

/* Adding and releasing may move the other social links in memory. */
struct social_link *social_add(struct select *s, const struct social_link *model);
void social_release(struct select *s, struct social_link *social);

/* Lets the link to the peer go, but keeps the entry. */
void social_unlink(struct select *s, struct social_link *social);

void social_set_state(struct select *s, struct social_link *social, enum social_state state);
void social_set_worth(struct select *s, struct social_link *social, u8 worth);

/* A link's value is the sum of its worth to both ends. */
unsigned int social_value(const struct select *s, const struct social_link *social);

/* Returns the link in that state that would be dropped first, or NULL. */
struct social_link *social_weakest(const struct select *s, enum social_state state);

/* How many more links the node may ask for, and how many more it may accept. */
unsigned int social_free_outgoing(const struct select *s);
unsigned int social_room(const struct select *s);

/* The value of the weakest incoming link, or UINT8_MAX if none may be dropped. */
u8 social_price(const struct select *s);

/*
 * Returns whether an outgoing link may be swapped for a better one now, and if so counts the swap.
 * The wait between swaps grows, so that the links come to rest.
 */
bool social_take_swap(struct select *s);

/* Remembers a refusal, so that the same node is not asked again at once. */
void social_note_refusal(struct select *s, const struct social_link *social);
bool social_was_refused(const struct select *s, u32 short_id);

#endif
