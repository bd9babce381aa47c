/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the parts of SELECT share. circle.c knows the friends, position.c moves among them, bonds.c
 * makes the links that cover.c or buckets.c pick, plan.c lays out the node's own tree, ways.c finds
 * the way into another's, and feeds.c turns ways into routes through the records of exchange.c.
 */
#ifndef OVERLAY_SELECT_SOCIAL_H
#define OVERLAY_SELECT_SOCIAL_H

#include "overlay/select/card.h"
#include "overlay/select/select.h"

#define MAX_INVITERS 4
#define SKETCH_SIZE 64
#define MAX_REFUSALS 32

/* More new follows than this at a time wait for each other, so that they may share bonds. */
#define FOLLOWS_PER_HOLD_ROUND 3

/* The bounds of K, the number of bonds that a node chooses. */
#define MIN_K 3
#define MAX_K 24

/* A path costs 1 for each hop, and this on top for each node on it that does not follow the feed.
 */
#define RELAY_COST 2
#define NEAR_COST 2 /* through one other follower */
#define UNREACHED_COST 12
#define MAX_COST 240

/* What an owner tells a follower that is not near. All zeroes is no advice. */
struct advice {
	u32 parent;
	u32 waypoint; /* the follower behind a parent that is a relay, or the parent again */
	u8 cost;
	u8 vacancy; /* the lower cost that a bond with some other follower would give, or 0 */
};

/* A node that this one follows, or that follows it. */
struct friend
{
	struct contact contact; /* epoch 0 until it is found */
	struct card card;	/* none while it is away */
	struct feed *feed;	/* if this node follows it */
	struct advice heard;
	struct advice told;

	/* Its availability is the share of the rounds since it was first seen that it was not away.
	 */
	u32 seen_round;
	u32 changed_round;
	u32 away_rounds;

	u32 refused_round;
	u16 n_friends;
	u16 mutual;	/* friends in common */
	u16 sought_tag; /* the run that was last searched for */
	u8 cost;	/* of reaching it, if it follows this node */
	bool follower;
	bool present;
	bool sought; /* and the search has had no answer yet */
	bool stale;  /* it is owed a card */
	bool has_sketch;
};

enum way_kind {
	WAY_RING,     /* by the feed's id, which never fails */
	WAY_MARK,     /* to a node that is near the owner, with lookahead */
	WAY_POSITION, /* by the owner's position */
	WAY_KINDS,
};

/* How a child asks its parent to go on, if that is no follower with a way of its own. */
struct routing_mode {
	u32 waypoint;
	u8 kind;
};

struct way {
	struct routing_mode mode;
	bool found;
	u8 slot;
	u8 cost; /* as foreseen, or 0 for a way that is to be tried whatever the present one costs
		  */
};

/* What a node has to give of a feed. */
struct path_state {
	u16 tag; /* of the owner's run, or 0 from the place where the owner will appear */
	u8 cost;
};

enum tree_edge_flag {
	EDGE_JOIN = 1 << 0,   /* send me the feed */
	EDGE_FED = 1 << 1,    /* I do, and it reaches me */
	EDGE_PUSH = 1 << 2,   /* I send you a leaf's feed: take it to the place of its id */
	EDGE_ROOTED = 1 << 3, /* it gets there */
	EDGE_FLAGS = (1 << 4) - 1,
};

/* All that one node has to say to a neighbour about one feed. */
struct tree_update {
	struct routing_mode mode;
	struct path_state path;
	u8 flags;
};

/* One feed on one link. */
struct tree_edge {
	struct tree_edge *next;
	struct tree_edge *next_queued;
	struct feed *feed;
	struct tree_update mine;
	struct tree_update theirs;
	u8 slot;
	u8 old_rounds; /* for which a parent has not been needed */
	bool proven;   /* it has supplied the feed since it was asked to */
	bool queued;
};

/* A feed that this node owns, follows or relays. Its id is its owner's. */
struct feed {
	u64 id;
	struct tree_edge *edges;
	struct friend *owner; /* if this node or a leaf of its follows it */
	struct feed *next_dirty;
	struct feed *next_watched;
	struct way way;
	struct path_state path; /* as it arrives */
	u8 source_slot;
	u8 interest;
	u8 roles;
	u8 hold_rounds; /* for which a new follower waits for a short way before it takes a long one
			 */
	u8 way_rounds;	/* for which the way has been on trial */
	u8 dry_rounds;	/* for which nothing has supplied it */
	bool steady;	/* only the failure of the link in source_slot is urgent */
	bool spurned;	/* the way has proved worse than the source */
	bool review;	/* the way has to be found again */
	bool live;
	bool dirty;
	bool watched;
	bool new_round;
};

/* What goes with a link on which there has been talk of feeds. */
struct link_state {
	struct card card;
	struct tree_edge *queue;
	struct tree_edge *queue_tail;
	u32 n_edges;
	u8 worth; /* of the link to the other end */
	bool bonded;
	bool owed_card;
};

enum bond_state {
	BOND_ASKED,
	BOND_CHOSEN,
	BOND_ACCEPTED,
	BOND_HELD, /* a chosen one's place is kept through its absence */
	BOND_STATES,
};

/* One of the paper's long-range links. */
struct bond {
	u64 id; /* of the other end; while asked, of the node that was written to */
	u64 epoch;
	u32 name;   /* the mark asked for, or 0 for any follower of that node */
	u32 round;  /* when the state began */
	u32 ousts;  /* the mark of the chosen bond that gives way to it, or 0 */
	u16 ticket; /* tells the answer to this request from others */
	u8 state;
	u8 worth; /* to this end */
	u8 bucket;
	bool confirmed; /* by the other end */
};

struct bonds {
	struct bond *list;
	u8 count;
	u8 in_state[BOND_STATES];
	u8 tries; /* at choosing, in this round */
	u8 swaps; /* since the friends last changed */
	u8 next_refusal;
	u16 last_ticket;
	u32 swap_round;	  /* before which no bond gives way to a better one */
	u32 prune_round;  /* until which bonds that serve nobody are given up */
	bool unsure;	  /* something has changed that bears on the choice */
	bool deferred;	  /* a swap waits for its round */
	bool choose_soon; /* without waiting for the round */
	u32 refusals[MAX_REFUSALS];
};

struct place {
	struct contact contact; /* epoch 0 for none */
	u64 position;
	u32 round; /* since which it has been the nearest */
};

struct position {
	struct place beside[2];
	u32 changed_round;
	u32 circle_size; /* when the moves began */
	u8 moves;
	bool invited;
};

struct circle {
	struct map friends;
	u32 sketch[SKETCH_SIZE]; /* the lowest of the friends' marks, ascending */
	u8 n_sketch;
	u8 misses;
	bool changed; /* who is in it */
	bool busy;    /* some friend is stale or sought */
	u32 n_followers;
	u32 new_follows; /* of late: halved each round */
	u32 send_cursor;
	u32 probe_cursor;
	struct friend *probed; /* and has yet to answer */
};

struct select {
	struct node *node;
	struct route_table *routes;
	struct map feeds;
	struct feed *dirty;
	struct feed *watched; /* those to be looked at again next round */
	struct card card;
	u8 *slots;  /* of the link behind each of the card's marks */
	u64 digest; /* of the card as it was last announced */
	u32 round;
	u8 k;
	bool relinked;	/* the card's marks are out of date */
	bool regrouped; /* as the links were at some time in this round */
	bool rerouted;	/* a feed's source may have failed, or one that had none may now find one */
	bool replan;
	bool announced; /* the neighbours hold this node's card */
	struct circle circle;
	struct bonds bonds;
	struct position position;
	u64 inviters[MAX_INVITERS];
	u8 n_inviters;
};

static inline struct link *slot_link(const struct select *s, u8 slot)
{
	return s->node->links.slots[slot];
}

/* NULL unless the neighbour takes part. */
static inline const struct card *link_card(const struct link *link)
{
	const struct link_state *link_state = link->guest;

	return link_state && link_state->card.n_marks ? &link_state->card : NULL;
}

static inline u16 tag_of(u64 epoch)
{
	return (u16)(mix64(epoch) % UINT16_MAX + 1);
}

/*
 * Cards know nothing of sites, so where there are several, feeds go by the ring. Its lookups meet
 * in each site before they leave it, and the cheapest path is not the best.
 */
static inline bool goes_by_ring(const struct select *s)
{
	return s->node->sites.several;
}

static inline bool as_published(const struct select *s)
{
	return s->node->config.rules.select_paper;
}

/* select.c */

/* For all that may make a node take part. */
struct select *select_wake(struct node *node);

/* The usable link with that mark, or NULL. */
struct link *select_link(const struct select *s, u32 mark);

/* The link towards the node with that id or, if there is none, to the place of it. */
struct link *select_next_hop(const struct node *node, u64 id);

/* Brings the node's own card up to date, and returns it. */
const struct card *select_card(struct select *s);

/* circle.c */

static inline struct friend *circle_find(const struct select *s, u64 id)
{
	return map_get(&s->circle.friends, id);
}

struct friend *circle_follow(struct select *s, struct feed *feed);
void circle_unfollow(struct select *s, struct friend *friend);

/* The owner's feed now comes from that run, or with 0 from none. */
void circle_note_run(struct select *s, struct friend *owner, u16 tag);

/* The link to it has failed. */
void circle_lose(struct select *s, const struct contact *contact);

/* Finds or adds. It lasts until neither follows the other and the second of these is called. */
struct friend *circle_add(struct select *s, u64 id);
void circle_forget_if_stranger(struct select *s, struct friend *friend);
void circle_set_follower(struct select *s, struct friend *friend, bool follower);
void circle_set_present(struct select *s, struct friend *friend, const struct contact *contact);

/* It has been silent for so many rounds already. */
void circle_set_away(struct select *s, struct friend *friend, u32 rounds);
double circle_availability(const struct select *s, const struct friend *friend);
void circle_free(struct select *s);

/* gossip.c */

void gossip_seek(struct select *s, struct friend *friend);
void gossip_send_card(struct select *s, struct friend *friend, bool reply);

/* Has it sent in one of the next rounds. */
void gossip_owe_card(struct select *s, struct friend *friend);
void gossip_round(struct select *s, bool new_card);

/* strength.c */

/* Takes the sketch anew, and returns whether it has changed. */
bool strength_sketch(struct circle *circle);

/* How many friends this node shares with the one whose sketch that is. */
u16 strength_mutual(const struct circle *circle, const u32 *sketch, unsigned int n);

/* The two present friends with most friends in common. Either may be NULL. */
void strength_best(const struct circle *circle, const struct friend *best[2]);

/* position.c */

void position_meet(struct select *s, const struct friend *friend);
void position_round(struct select *s);

/* bonds.c */

static inline unsigned int bonds_free_places(const struct select *s)
{
	const u8 *n = s->bonds.in_state;
	unsigned int taken = n[BOND_ASKED] + n[BOND_CHOSEN] + n[BOND_HELD];

	return s->k - MIN(taken, s->k);
}

#define bonds_for_each(s, bond)                                                               \
	for ((bond) = (s)->bonds.list; (bond) && (bond) < (s)->bonds.list + (s)->bonds.count; \
	     (bond)++)

struct bond *bonds_find(const struct select *s, u32 name);

/* What it is worth to both ends. */
unsigned int bond_value(const struct select *s, const struct bond *bond);

/* What a new bond must gain to take the place of one with that value. */
static inline unsigned int bond_outbid(unsigned int value)
{
	return value + value / 4 + 2;
}

/* The bond with the least of this gives way first. */
unsigned int bond_standing(const struct select *s, const struct bond *bond);

/* Both may move other bonds in memory. */
struct bond *bonds_add(struct select *s, const struct bond *model);
void bonds_release(struct select *s, struct bond *bond);

void bonds_set_state(struct select *s, struct bond *bond, enum bond_state state);
void bonds_set_worth(struct select *s, struct bond *bond, u8 worth);

/* The first in that state to give way, or NULL. */
struct bond *bonds_weakest(const struct select *s, enum bond_state state);

/* Whether a bond may give way now. Each time that one does, the next has to wait longer. */
bool bonds_take_swap(struct select *s);

/* For the card. */
unsigned int bonds_room(const struct select *s);
u8 bonds_price(const struct select *s);

void bonds_choose(struct select *s);
void bonds_round(struct select *s);

/* asking.c */

/* Asks for a bond: with a friend, with a link of that friend's, or with any of its followers. */
struct pick {
	struct friend *friend;
	u32 name; /* as in struct bond */
	u32 gain;
	u32 ousts;
};

/* Whether it is neither linked nor asked, and has not said no of late. */
bool asking_is_open(const struct select *s, const struct friend *friend);
bool asking_was_refused(const struct select *s, u32 name);
void asking_begin(struct select *s, const struct pick *pick);
void asking_note_refusal(struct select *s, const struct bond *bond);

/* cover.c and buckets.c: the two ways to pick bonds. */

void cover_choose(struct select *s);
void buckets_choose(struct select *s);
u8 buckets_of(const struct select *s, const struct friend *friend);

/* Asks the best friend in that bucket, if there is one. */
bool buckets_replace(struct select *s, u8 bucket);

/* Algorithm 6, for the two that reach most friends. The second may be NULL. */
struct friend *buckets_picker(struct friend *first, struct friend *second);

/* plan.c */

/* Gives each follower its cost and its advice. */
void plan_tree(struct select *s);

/* The follower that a newcomer had best make a bond with, or NULL. */
struct friend *plan_vacancy(const struct select *s);

/* ways.c */

/* A long way is searched for only if it may cost less than the ceiling. */
struct way ways_to_owner(const struct select *s, const struct friend *owner, u8 ceiling);
struct way ways_onward(const struct select *s, u64 feed, struct routing_mode mode);

/* feeds.c */

/* Finds or adds. For another node's sake it is NULL at the bound. */
struct feed *feeds_get(struct select *s, u64 id, bool own_interest);

/* These have the feed worked out again in this run: as it is, and with a new search for a way. */
void feed_touch(struct select *s, struct feed *feed);
void feed_review(struct select *s, struct feed *feed);
void feeds_round(struct select *s, bool new_card);
void feeds_update(struct select *s);
void feeds_free(struct select *s);

/* maintenance.c */

/* Brings the feed's tree edges and route in line. Returns whether to look again next round. */
bool feed_grow(struct select *s, struct feed *feed);

/* exchange.c */

extern const struct link_user exchange_link_guest;

/* Finds or adds. */
struct tree_edge *exchange_edge(struct feed *feed, struct link *link);
void exchange_say(struct select *s, struct tree_edge *edge, const struct tree_update *update);
void exchange_owe_card(struct select *s, struct link *link);

/* Frees the tree edges on which nothing is said. */
void exchange_prune(struct select *s, struct feed *feed);

#endif
