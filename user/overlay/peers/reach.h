/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds out which nodes this one cannot reach directly. A node that is written to and stays silent
 * is probed. If the probes go unanswered it is distant: its messages are relayed by others (see
 * relay.h) until a direct probe comes back.
 */
#ifndef OVERLAY_PEERS_REACH_H
#define OVERLAY_PEERS_REACH_H

#include "base/map.h"
#include "overlay/peers/config.h"

#define MAX_WAYPOINTS 32
#define REACH_PROBE_ROUNDS 0.25

struct node;

/*
 * The nodes through which a contact was heard of, in the order that leads back to it. A tunnel to
 * the contact is first laid along them.
 */
struct waypoints {
	struct contact first; /* the one that told this node; epoch 0 for none */
	u8 count;
	u32 short_ids[MAX_WAYPOINTS]; /* the high bits of the others' ids */
};

/* A node that is watched. */
struct remote {
	struct contact contact;
	u64 watched_us;
	u64 heard_us;	/* directly, or 0 */
	u64 relayed_us; /* when it was last heard through others, or 0 */
	u64 probe_us;	/* when the next is due, or NEVER */
	u8 misses;	/* direct probes since the last answer, up to one more than MAX_MISSES */
	bool distant;
	char name[VINE_MAX_NAME + 1]; /* empty until a relayed probe has told it */
	struct waypoints waypoints;
};

struct reach {
	struct map remotes; /* by epoch */
	u64 timer_us;
	u32 version; /* changes whenever a node becomes distant or ceases to be */
	unsigned int next_sample;
};

static inline u32 waypoint_id(u64 id)
{
	return (u32)(id >> 32);
}

/* Has the contact probed unless it is heard soon. Call it with each message that must arrive. */
void reach_watch(struct node *node, const struct contact *contact);

bool reach_is_distant(const struct node *node, u64 epoch);

/* The contact counts as distant until a probe shows otherwise. */
void reach_doubt(struct node *node, const struct contact *contact);

/* A message has come from the contact, directly or through others. */
void reach_hear(struct node *node, const struct contact *from, bool relayed);

/* The direct way to that run has been seen to work in both directions. */
void reach_confirm(struct node *node, u64 epoch);

void reach_set_waypoints(struct node *node, const struct contact *contact,
			 const struct waypoints *waypoints);

/* NULL if none are known. */
const struct waypoints *reach_waypoints(const struct node *node, u64 epoch);

/* For probes.c. */
struct remote *reach_find(const struct node *node, u64 epoch);
void reach_probe_in(struct node *node, struct remote *remote, double rounds);
void reach_set_distant(struct node *node, struct remote *remote, bool distant);

void reach_free(struct node *node);

#endif
