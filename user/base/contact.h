/* SPDX-License-Identifier: BSD-2-Clause */
/* How nodes and topics are identified, and how a node is reached. */
#ifndef BASE_CONTACT_H
#define BASE_CONTACT_H

#include "base/addr.h"

/* An epoch has few enough bits for a JSON number to hold it exactly. */
#define EPOCH_BITS 52

/*
 * One run of one daemon. The id is the hash of its name, and its position on the ring. The epoch is
 * random, not zero and new at each start. It alone tells any two runs apart, so routes and sessions
 * identify peers by their epoch.
 */
struct contact {
	u64 id;
	u64 epoch;
	struct addr addr;
};

/* The longest message that the overlay or delivery may hand to a session. */
#define MESSAGE_MAX_BYTES 1202

/* What IPv4, UDP and a session add to a message that travels alone. */
#define MESSAGE_OVERHEAD_BYTES (20 + 8 + VINE_MAX_DATAGRAM - MESSAGE_MAX_BYTES)

/* Node ids and topic ids share one space. Neither depends on the cluster key, which may change. */
u64 node_id(const char *name);
u64 topic_id(const char *topic);

/* A feed's id is that of its owner, whose name follows the @. */
static inline bool topic_is_feed(const char *topic)
{
	return topic[0] == '@';
}

#endif
