/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Carries messages through other nodes to one that cannot be reached directly, after "Virtual Ring
 * Routing: Network Routing Inspired by DHTs" by Caesar, Castro, Nightingale, O'Shea and Rowstron.
 *
 * A ring link to such a node is a tunnel. Its beats leave a path back to their origin at every
 * node that they pass. Greedy routing counts the ends of those paths as neighbours, so it finds any
 * id over direct links alone, and so do the trees that the kernel forwards on.
 */
#ifndef OVERLAY_PEERS_RELAY_H
#define OVERLAY_PEERS_RELAY_H

#include "base/contact.h"
#include "base/map.h"

struct link;
struct node;

/* The node `id` is `hops` links away, by way of the neighbour `via`. */
struct relay_path {
	u64 id;
	u64 via; /* the neighbour's epoch */
	u64 heard_us;
	u8 hops;
};

struct relay {
	struct map paths;
	u64 timer_us;
	u64 carried_us; /* when a tunnel's beat last left, or 0 */
	struct relay_half *halves;
	unsigned int next_half;
	u16 last_number;
};

/* A message that has reached its destination. */
struct relayed {
	struct contact origin;
	size_t len; /* 0 for none */
	u8 bytes[MESSAGE_MAX_BYTES];
};

/* Sends the message through other nodes. */
void relay_send(struct node *node, const struct contact *to, const struct encoder *msg);

/* Relays the beat of a tunnel, which also keeps the links on its way open. */
void relay_send_beat(struct node *node, const struct link *tunnel, const struct encoder *msg);

/* Passes the message on, or fills in `arrived`. Returns false if it is malformed. */
bool relay_receive(struct node *node, const struct contact *from, struct decoder *d,
		   struct relayed *arrived);

/*
 * The usable link towards the known node that is nearest the target, by link or by path. NULL if
 * this node is nearer.
 */
struct link *relay_next_hop(const struct node *node, u64 target);

/* Whether other nodes may have paths through this one, and so expect it to use relay_next_hop(). */
static inline bool relay_is_carrying(const struct relay *relay)
{
	return relay->paths.count || relay->carried_us;
}

/* Ends the paths and releases the links that tunnels no longer use. Run it by timer_us. */
void relay_run(struct node *node, bool new_round);
void relay_free(struct node *node);

#endif
