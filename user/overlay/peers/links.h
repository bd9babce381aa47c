/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of links, which it owns. A link serves both ends and lasts while either wants it. After
 * that it retires: it carries what it carried until that has moved, and then closes.
 */
#ifndef OVERLAY_PEERS_LINKS_H
#define OVERLAY_PEERS_LINKS_H

#include "base/contact.h"
#include "base/map.h"
#include "overlay/peers/liveness.h"
#include "overlay/peers/reliable.h"

#define MAX_LINKS VINE_MAX_NEXT_HOPS
#define MAX_LEAVES 200
#define MAX_HELD_DOWN 32

struct node;

enum link_want {
	WANT_RING = 1 << 0,
	WANT_SMALL_WORLD = 1 << 1,
	WANT_FRIEND = 1 << 2,
	WANT_PARENT = 1 << 3,
	WANT_BOND = 1 << 4,
	WANT_PLACE = 1 << 5,
	WANT_PATH = 1 << 6, /* a tunnel goes over it */
	WANT_SITE = 1 << 7, /* see site_links.h */
};

enum beat_flag {
	BEAT_WANTED = 1 << 0,
	BEAT_RING = 1 << 1, /* wanted as a ring neighbour */
	BEAT_SYNCED = 1 << 2,
	BEAT_FULL = 1 << 3, /* the sender takes no more links */
	BEAT_LEAF = 1 << 4,
	BEAT_PING = 1 << 5,
	BEAT_PONG = 1 << 6,
	BEAT_BESIDE = 1 << 7, /* the ids of the sender's ring neighbours follow */
	BEAT_PATH = 1 << 8,   /* wanted for a tunnel's sake */
	BEAT_SITE = 1 << 9,   /* wanted as a neighbour in a site's ring */
	BEAT_LABEL = 1 << 10, /* the label of the sender's site follows */
	BEAT_SLOW = 1 << 11,
};

enum link_debt {
	OWE_BEAT = 1 << 0,
	OWE_PING = 1 << 1,
	OWE_PONG = 1 << 2,
	OWE_SEGMENT = 1 << 3,
};

struct link {
	struct contact contact;
	struct liveness liveness;
	struct reliable records;
	u32 nonce;	/* tells this link from earlier ones between the same two runs */
	u32 peer_nonce; /* 0 until heard */
	u32 bandwidth_mbit;
	u32 site; /* the other end's label: see sites.h */
	u8 slot;
	u8 wants;	/* why this end keeps it: enum link_want */
	u16 peer_state; /* what the other end says: enum beat_flag */
	bool up;	/* proved to work both ways */
	bool leaf;	/* the other end is one */
	bool tunnel;	/* its beats are relayed, and it carries no data: see relay.h */
	bool exempt;	/* from the bound on links, as either end cannot do without it */
	bool slow;	/* the other end says so of itself */
	bool suspect;
	bool retiring;
	bool replaced; /* a later run under the same name has linked */
	bool synced;   /* the other end has all that there was to tell a new link */
	bool bulky;    /* the last segment was nearly full */
	bool drained;  /* the last segment left nothing urgent behind */
	bool spoke;    /* this end has sent a beat since its round began */
	bool has_beside;
	bool near : 1; /* by its last round trip */
	bool site_neighbour : 1;
	bool guest_waits : 1;	/* the guest has records for it */
	bool guest_segment : 1; /* the last segment was the guest's */
	u8 owed;		/* what the next beat must do: enum link_debt */
	u8 pings;		/* since the last pong */
	u8 far_samples;		/* long round trips in a row */
	void *user;
	void *guest;
	u64 since_us;
	u64 retiring_us;
	u64 rtt_us;
	bool rtt_confirmed; /* by the last sample */
	u64 carried_us;	    /* a tunnel's beat */
	u64 beside[2];	    /* the ids of the other end's ring neighbours */
};

/* The overlay that the links carry. Its records arrive once and in order. */
struct link_user {
	void (*up)(struct node *node, struct link *link);
	void (*down)(struct node *node, struct link *link);
	bool (*in_use)(const struct link *link);

	/* Adds what there is to say, and returns whether all of it fitted. */
	bool (*fill)(struct node *node, struct link *link, struct encoder *e);
	bool (*check)(struct decoder records);
	void (*apply)(struct node *node, struct link *link, struct decoder records);

	/* An end of a link that is up has changed its site, or whether it is slow. */
	void (*regroup)(struct node *node, struct link *link);
};

struct links {
	struct map by_epoch;
	struct link **slots;
	const struct link_user *user;

	/* A second overlay, which is never asked to regroup. No segment has records of both. */
	const struct link_user *guest;

	unsigned int extra; /* links that the guest has on top of the table */
	unsigned int n_slots;
	unsigned int n_peers; /* links to nodes that are not leaves, in any state */
	unsigned int n_leaves;
	unsigned int n_exempt;
	bool changed;	/* in a way that bears on the choice of neighbours */
	bool rerouted;	/* in a way that may leave a next hop wrong */
	bool regrouped; /* in the sites that they lead to, so that any next hop may be a poor one */
	bool relinked;	/* in a way that may offer a better one */
	bool has_beside;
	u64 beside[2]; /* the ids of this node's ring neighbours, which its beats tell */
	u64 timer_us;
	u64 pending[MAX_LINKS / 64]; /* slots that may have something to send */
	u32 last_nonce;
	unsigned int next_held_down;
	struct {
		u64 epoch;
		u64 until_us;
		bool silent; /* and so perhaps only out of reach */
	} held_down[MAX_HELD_DOWN];
};

/* The body may open and close links. */
#define links_for_each(links, link) \
	for (unsigned int link##_slot = 0; ((link) = links_next(links, &link##_slot));)

static inline struct link *links_next(const struct links *links, unsigned int *slot)
{
	while (*slot < links->n_slots) {
		struct link *link = links->slots[(*slot)++];

		if (link)
			return link;
	}
	return NULL;
}

static inline struct link *links_find(const struct links *links, u64 epoch)
{
	return map_get(&links->by_epoch, epoch);
}

/* Whether the other end answers and relays, and so may be spoken of to others. */
static inline bool link_is_sound(const struct link *link)
{
	return link->up && !link->suspect && !link->leaf;
}

/* Whether a new path may go over it. */
static inline bool link_is_usable(const struct link *link)
{
	return link_is_sound(link) && !link->retiring && !link->tunnel;
}

/* Whether either end has the other as a ring neighbour. Those beat each round, others every two. */
static inline bool link_is_ring(const struct link *link)
{
	return link->wants & WANT_RING || link->peer_state & BEAT_RING;
}

/* Of two runs under one name, the one linked first is preferred for as long as it answers. */
static inline bool link_is_nearer(const struct link *link, u64 distance, const struct link *best,
				  u64 least)
{
	return distance < least || (best && distance == least && link->since_us < best->since_us);
}

/* Takes a slot, for which the caller has checked that there is room. */
struct link *link_new(struct node *node, const struct contact *contact, bool leaf);

/* Opens the link if need be. NULL if the contact has failed of late or there is no room. */
struct link *links_want(struct node *node, const struct contact *contact, enum link_want want);
void link_set_want(struct node *node, struct link *link, enum link_want want, bool wanted);

/* The link's user, or its guest, has records for it. */
void link_kick(struct node *node, struct link *link);
void link_kick_guest(struct node *node, struct link *link);
void link_owe(struct node *node, struct link *link, enum link_debt debt);

/* Whether an overlay still has something on the link. */
bool link_is_in_use(const struct node *node, const struct link *link);

/* Why this node keeps the link, as `vine peers` shows it. */
const char *link_kind(const struct link *link);

/* Whether the link has had its fair time to open or to answer, so that another should be tried. */
bool link_is_late(const struct node *node, const struct link *link);

unsigned int links_max_peers(const struct node *node);
bool links_may_open(const struct node *node, const struct contact *contact);
bool links_have_room(const struct node *node, enum link_want want);

/* Whether a link that another node opens for no special reason would be refused. */
bool links_are_full(const struct node *node);

/* A sound one, or NULL. With `local` it is in this node's site. */
struct link *links_random(struct node *node, bool local);

/* For a link that is not up. */
void link_make_tunnel(struct node *node, struct link *link);

/* Takes note that either end's wants may have changed. */
void link_review(struct node *node, struct link *link);

/* Frees the link without telling the other end, as link_close() would. */
void link_drop(struct node *node, struct link *link);

/*
 * For some rounds this node opens no link to that run of a daemon, which may still open one.
 * Silent says that it did not refuse, but failed to answer.
 */
void links_hold_down(struct node *node, u64 epoch, bool silent);
bool links_is_held_down(const struct node *node, u64 epoch);

/* Another node is in touch with that run, so if it was held down for silence it may be tried again.
 */
void links_pardon(struct node *node, u64 epoch);

void links_free(struct node *node);

#endif
