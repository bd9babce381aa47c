/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds out which nodes this one cannot reach directly. A node that is written to and stays silent
 * is probed. If the probes go unanswered it is distant: its messages are relayed by others (see
 * relay.h) until a direct probe comes back.
 */
#ifndef OVERLAY_PEERS_REACH_H
#define OVERLAY_PEERS_REACH_H

#include "base/map.h"
#include "overlay/overlay.h"

#define MAX_WAYPOINTS 32

struct node;

/* The nodes by which a contact was heard of, in the order that leads back to it. */
struct waypoints {
	struct contact first; /* the one that told this node; epoch 0 for none */
	u8 count;
	u32 marks[MAX_WAYPOINTS]; /* the high bits of the others' ids */
};

struct reach {
	struct map remotes; /* by epoch */
	u64 timer_us;
	u32 version; /* changes whenever a node becomes distant or ceases to be */
	unsigned int next_sample;
};

static inline u32 waypoint_mark(u64 id)
{
	return (u32)(id >> 32);
}

/* Says that it matters whether messages reach the contact. Call it with each of them. */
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

/* As overlay_unreachable(). */
size_t reach_list(const struct node *node, struct overlay_distant *nodes, size_t max);

/* Sends the probes that are due. Run it by timer_us. */
void reach_run(struct node *node, bool new_round);
bool reach_receive_probe(struct node *node, const struct contact *from, struct decoder *d);
void reach_free(struct node *node);

#endif
