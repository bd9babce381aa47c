/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The overlay decides who links to whom and which links carry which topic. It does no I/O: time
 * and messages go in, messages and routes come out. The caller owns the route table, and reaches
 * peers by authenticated datagrams that may be lost, doubled or reordered.
 */
#ifndef OVERLAY_OVERLAY_H
#define OVERLAY_OVERLAY_H

#include "base/contact.h"
#include "base/routes.h"

#define OVERLAY_MIN_TABLE 4
#define OVERLAY_MAX_TABLE 64

#define MAX_SOCIAL_LINKS 32

/* The clients' subscriptions, and room for the routes that delivery adds to them. */
#define OVERLAY_MAX_INTERESTS (VINE_MAX_SUBSCRIPTIONS + 256)

/* Relaying for others never takes the room of the node's own interests. */
#define OVERLAY_MAX_RELAYED (VINE_MAX_ROUTES - 2 * OVERLAY_MAX_INTERESTS)
_Static_assert(OVERLAY_MAX_RELAYED >= 10 * OVERLAY_MAX_INTERESTS, "a relay serves ten full leaves");

/* A message's first byte is below this. The higher values are delivery's. */
#define OVERLAY_MESSAGE_TYPES 128

struct overlay;

/* All zeroes is what the daemon runs. The rest is for comparison with the papers. */
struct overlay_rules {
	unsigned int small_world_links; /* 0 for 2; what they and the ring leave is for friends */
	bool similar_friends;		/* rank friends by the paper's utility, not by coverage */
	bool full_lookups;		/* a lookup does not stop at a subscriber on its way */
	bool unpruned_paths;		/* data goes up a relay path that leads to no subscriber */
	bool uncapped_inbound;		/* take links for as long as there is a slot */
	bool flooding;			/* every event takes the whole mesh, and not a tree */
	bool no_clusters;		/* every subscriber looks up, as in RVR */
	bool no_relays;			/* no lookups: flooding alone, as in OPT */
	bool round_trips_ignored;	/* nodes without a site do not group by round trip */
	unsigned int social_links;	/* SELECT's K, up to MAX_SOCIAL_LINKS; 0 for log2 N */
	bool select_paper;		/* bonds by buckets alone, and no advice from an owner */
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
	bool has_seeds; /* false for a first node, which is a cluster by itself */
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

struct overlay *overlay_new(const struct overlay_config *config, const struct overlay_ops *ops,
			    void *ctx, struct route_table *routes, u64 now_us);
void overlay_free(struct overlay *overlay);

/*
 * A join node has answered. Call it again every few seconds for each that does, for as long as the
 * node runs: that is how the sides of a long partition find each other. Rank is the place in the
 * join list; a leaf prefers the lowest. A node that is its own seed may start a cluster.
 */
void overlay_seed(struct overlay *overlay, const struct contact *seed, unsigned int rank,
		  u64 now_us);

/*
 * From's address is the one that others should use. Returns false for a malformed message. The
 * types, trailing fields and records of later releases are skipped, and are not malformed.
 */
bool overlay_receive(struct overlay *overlay, const struct contact *from, const u8 *msg, size_t len,
		     u64 now_us);

#define OVERLAY_PREFETCH_DEPTHS 4

/*
 * A hint for a caller with many overlays, of a message to come or with NULL of a run. Each depth,
 * from 0, starts fetching the memory that the last one's points to.
 */
void overlay_prefetch(const struct overlay *overlay, u64 from_epoch, const u8 *msg, size_t len,
		      unsigned int depth);

/* Does what is due and returns when to be called next. Any other call may bring that forward. */
u64 overlay_run(struct overlay *overlay, u64 now_us);

/* Ends the rule `no_relays`, for a simulation that has its nodes find friends first. */
void overlay_start_relays(struct overlay *overlay, u64 now_us);

/* Tells the neighbours. Only overlay_free() may follow. */
void overlay_leave(struct overlay *overlay, u64 now_us);

/* The caller keeps within OVERLAY_MAX_INTERESTS topics of each interest. */
void overlay_set_interest(struct overlay *overlay, u64 topic, enum overlay_interest interest,
			  u64 now_us);

/* The same for a feed, whose id is its owner's. Any other node's attempt to publish is void. */
void overlay_set_feed_interest(struct overlay *overlay, u64 feed, enum overlay_interest interest,
			       u64 now_us);

/* Whether routes that serve the interest are in place on every node that they need. */
bool overlay_is_live(const struct overlay *overlay, u64 topic);

/* Datagrams a second seen on a topic in use here, which weighs it in the choice of friends. */
void overlay_set_rate(struct overlay *overlay, u64 topic, double rate);

struct overlay_link {
	struct contact contact;
	const char *kind; /* one of those that docs/cli.md lists for `vine peers` */
	u64 since_us;
	u64 rtt_us; /* 0 until measured */
	u32 bandwidth_mbit;
};

/* Fills in at most max links and returns how many there are. */
size_t overlay_links(const struct overlay *overlay, struct overlay_link *links, size_t max);

/* Whether a link to that run is up. It alone may be called while the overlay writes a route. */
bool overlay_is_linked(const struct overlay *overlay, u64 epoch);

/* A live node that this one reaches only through others. */
struct overlay_distant {
	struct contact contact;
	char name[VINE_MAX_NAME + 1];
};

/* Fills in at most max of those that it has met, and returns how many there are. */
size_t overlay_unreachable(const struct overlay *overlay, struct overlay_distant *nodes,
			   size_t max);

/* Whether the node has found its place in the cluster. */
bool overlay_is_joined(const struct overlay *overlay);

enum overlay_role {
	ROLE_SUBSCRIBER = 1 << 0,
	ROLE_PUBLISHER = 1 << 1,
	ROLE_GATEWAY = 1 << 2,
	ROLE_RELAY = 1 << 3,
	ROLE_RENDEZVOUS = 1 << 4,
};

/* What this node is to a topic, as a set of enum overlay_role. */
unsigned int overlay_roles(const struct overlay *overlay, u64 topic);

/* Where a node stands among those that it follows and that follow it. */
struct overlay_social {
	u64 position;
	bool settled;	/* there */
	unsigned int k; /* log2 of the cluster's size as it seems; 0 until it hears of a feed */
	unsigned int chosen;
	unsigned int accepted;
	unsigned int held; /* places of chosen bonds, for reliable friends that are away */
	unsigned int friends;
	unsigned int followers;
};

struct overlay_social overlay_social(const struct overlay *overlay);

struct overlay_stats {
	u64 links_made;
	u64 links_lost;	       /* to silence */
	u64 links_refused;     /* for want of room */
	u64 relays_refused;    /* distant nodes and paths past their bounds */
	u64 resent;	       /* segments that were not acknowledged in time */
	u64 topics_refused;    /* past the bounds on topics, here or in a neighbour's profile */
	u64 names_refused;     /* leaves' names past the bound of the register */
	u64 followers_refused; /* cards past the bound on followers, who are served by the ring */
	u64 bonds_replaced;    /* with a friend from the bucket of one that was unreliable */
};

const struct overlay_stats *overlay_stats(const struct overlay *overlay);

#endif
