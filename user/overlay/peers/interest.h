/* SPDX-License-Identifier: BSD-2-Clause */
/* What a node may want of a topic or a feed, and what it may be to one. */
#ifndef OVERLAY_PEERS_INTEREST_H
#define OVERLAY_PEERS_INTEREST_H

#include "base/base.h"
#include "vine_limits.h"

/* The clients' subscriptions, and room for the routes that delivery adds to them. */
#define OVERLAY_MAX_INTERESTS (VINE_MAX_SUBSCRIPTIONS + 256)

/* Relaying for others never takes the room of the node's own interests. */
#define OVERLAY_MAX_RELAYED (VINE_MAX_ROUTES - 2 * OVERLAY_MAX_INTERESTS)
_Static_assert(OVERLAY_MAX_RELAYED >= 10 * OVERLAY_MAX_INTERESTS, "a relay serves ten full leaves");

enum overlay_interest {
	INTEREST_NONE,
	INTEREST_PUBLISH,   /* a way in, with nothing coming back */
	INTEREST_SUBSCRIBE, /* which serves for publishing too */
};

static inline enum overlay_interest overlay_interest_of(bool subscribes, bool publishes)
{
	if (subscribes)
		return INTEREST_SUBSCRIBE;
	return publishes ? INTEREST_PUBLISH : INTEREST_NONE;
}

enum overlay_role {
	ROLE_SUBSCRIBER = 1 << 0,
	ROLE_PUBLISHER = 1 << 1,
	ROLE_GATEWAY = 1 << 2,
	ROLE_RELAY = 1 << 3,
	ROLE_RENDEZVOUS = 1 << 4,
};

#endif
