/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of a node's friends, which are the nodes that it follows and those that follow it, and
 * their availability (section III-F).
 */
#ifndef OVERLAY_SELECT_FRIEND_H
#define OVERLAY_SELECT_FRIEND_H

#include "base/contact.h"
#include "base/map.h"
#include "overlay/select/lookahead.h"

struct select;

#define SKETCH_SIZE 64

/* What an owner tells a follower about the path to take. All zeroes is no advice. */
struct advice {
	u32 parent;   /* the short id of the neighbour to ask for the feed */
	u32 waypoint; /* if the parent is a relay, the node that it should ask; else the parent */
	u8 cost;
	u8 vacancy; /* the lower cost that a social link to another follower would give, or 0 */
};

struct friend
{
	struct contact contact;	    /* its epoch is 0 until the friend has been found */
	struct lookahead lookahead; /* empty while the friend is away */
	struct feed *feed;	    /* the friend's feed, or NULL if this node does not follow it */
	struct advice heard;	    /* from the friend, about its feed */
	struct advice told;	    /* to the friend, about this node's feed */
	u32 seen_round;		    /* when the friend was first present, or 0 */
	u32 changed_round;	    /* when its last absence began */
	u32 away_rounds;	    /* the sum of the absences that are over */
	u32 ask_again_round; /* after a refusal, it is not asked for a link before this round */
	u16 n_friends;
	u16 mutual;	/* how many friends it shares with this node */
	u16 sought_tag; /* the tag of the friend's run that its feed last came from */
	u8 cost;	/* of the path that this node's feed takes to the friend */
	bool follower;
	bool present;
	bool sought; /* this node is looking for the friend, and has had no answer */
	bool owed_lookahead;
	bool knows_sketch; /* the friend has been sent this node's present sketch */
};

struct friend_table {
	struct map by_id;	 /* owns the friends */
	u32 sketch[SKETCH_SIZE]; /* the lowest short ids of the friends, ascending */
	u8 n_sketch;
	u8 misses;    /* the rounds that `probed` has let pass */
	bool changed; /* a friend has been added or removed since the sketch was made */
	bool busy;    /* some friend may be sought or owed a lookahead */
	u32 n_followers;
	u32 new_follows; /* feeds that this node has lately begun to follow; halved each round */
	u32 send_cursor;
	u32 probe_cursor;
	struct friend *probed; /* the friend that has yet to answer a probe, or NULL */
};

struct friend *friend_find(const struct select *s, u64 id);

/* Finds or adds the friend. */
struct friend *friend_add(struct select *s, u64 id);

/* Frees the friend if neither node follows the other any more. */
void friend_forget_if_stranger(struct select *s, struct friend *friend);

void friend_set_follower(struct select *s, struct friend *friend, bool follower);
void friend_set_present(struct select *s, struct friend *friend, const struct contact *contact);

/* The absence is taken to have begun `rounds` ago, when the friend fell silent. */
void friend_set_away(struct select *s, struct friend *friend, u32 rounds);

/* If the contact is a friend, counts it as away and starts to look for it. */
void friend_link_failed(struct select *s, const struct contact *contact);

/* Has this node's lookahead and advice sent to the friend soon, if the friend is present. */
void friend_owe_lookahead(struct select *s, struct friend *friend);

/*
 * The paper's cumulative moving average: the share of the rounds since the friend was first seen in
 * which it was present.
 */
double friend_availability(const struct select *s, const struct friend *friend);

void friend_table_free(struct select *s);

#endif
