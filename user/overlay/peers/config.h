/* SPDX-License-Identifier: BSD-2-Clause */
/* What the owner of an overlay gives it, and what it can read back. See overlay/overlay.h. */
#ifndef OVERLAY_PEERS_CONFIG_H
#define OVERLAY_PEERS_CONFIG_H

#include "base/contact.h"

#define OVERLAY_MIN_TABLE 4
#define OVERLAY_MAX_TABLE 64

#define MAX_SOCIAL_LINKS 32

struct select_variant;
struct vitis_rules;

/* All zeroes is what the daemon runs. The rest is for comparison with the papers. */
struct overlay_rules {
	/* If not NULL, is given the daemon's rules for Vitis to change. */
	void (*tune_vitis)(struct vitis_rules *rules);

	/* If not NULL, replaces the daemon's rules for SELECT. */
	const struct select_variant *select;

	unsigned int small_world_links; /* 0 for 2; what they and the ring leave is for friends */
	unsigned int inbound_tables;	/* the bound on inbound links, in table sizes; 0 for 2 */
	bool no_relays;			/* no lookups: flooding alone, as in OPT */
	bool round_trips_ignored;	/* nodes without a site do not group by round trip */
	unsigned int social_links;	/* SELECT's K, up to MAX_SOCIAL_LINKS; 0 for log2 N */
	unsigned int skip_k;		/* GosSkip's k, from 2 to 4; 0 for 2 */
	double skip_p;			/* and its p; 0 for 1 */
};

struct overlay_config {
	u64 id;
	u64 epoch;
	u64 seed;
	unsigned int table_size;
	u64 round_us;
	u32 bandwidth_mbit;
	bool leaf;
	bool has_join_nodes; /* false for a first node, which is a cluster by itself */
	struct overlay_rules rules;
	char name[VINE_MAX_NAME + 1]; /* only to tell to nodes that cannot reach this one */
	char site[VINE_MAX_SITE + 1]; /* or empty */
};

/* None of these may call back into the overlay. */
struct overlay_ops {
	void (*send)(void *ctx, const struct contact *to, const u8 *msg, size_t len);

	/* overlay_is_live() has become true. May be called from overlay_set_interest(). */
	void (*live)(void *ctx, u64 topic);

	/* A node that has had this node's name for longer has answered. */
	void (*name_taken)(void *ctx, const struct addr *holder);

	/* If not NULL: a sentence on a decision, for a debug log. The peer may be NULL. */
	void (*trace)(void *ctx, const struct contact *peer, const char *text);
};

/* A live node that this one reaches only through others. */
struct overlay_distant {
	struct contact contact;
	char name[VINE_MAX_NAME + 1];
};

struct overlay_stats {
	u64 links_made;
	u64 links_lost;		   /* to silence */
	u64 links_refused;	   /* for want of room */
	u64 relays_refused;	   /* distant nodes and paths past their bounds */
	u64 resent;		   /* segments that were not acknowledged in time */
	u64 topics_refused;	   /* past the bounds on topics, here or in a neighbour's profile */
	u64 names_refused;	   /* leaves' names past the bound of the register */
	u64 followers_refused;	   /* past the bound on followers; they get the feed by the ring */
	u64 social_links_replaced; /* after an unreliable friend failed, from its bucket */
};

#endif
