/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of a node's links, which it owns. A link serves both ends, and lasts while either end
 * wants it. After that it retires: it goes on carrying its topics until they have moved to other
 * links, and then closes.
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
	WANT_SOCIAL = 1 << 4,
	WANT_POSITION = 1 << 5,
	WANT_PATH = 1 << 6, /* a tunnel goes over it */
	WANT_SITE = 1 << 7, /* see ring/site_links.h */
};

enum beat_flag {
	BEAT_WANTED = 1 << 0,
	BEAT_RING = 1 << 1,   /* wanted as a ring neighbour */
	BEAT_SYNCED = 1 << 2, /* the sender has told all that a new link needs to know */
	BEAT_FULL = 1 << 3,   /* the sender takes no more links */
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
	u8 slot; /* its index in the table */
	u64 since_us;
	void *user; /* the state that each of the two struct link_user keeps for it */
	void *guest;

	/* Whether it works. */
	u32 nonce;	/* tells this link from earlier ones between the same two runs */
	u32 peer_nonce; /* 0 until heard */
	bool up;	/* proved to work both ways */
	bool suspect;	/* silent for so long that routes go round it */
	bool replaced;	/* a later run under the same name has linked */
	struct liveness liveness;

	/* Why it is kept. */
	u8 wants;	     /* this end's reasons: enum link_want */
	u16 peer_state;	     /* the other end's, among the flags of its last beat: enum beat_flag */
	bool exempt;	     /* from the bound on links, as one end cannot do without it */
	bool retiring;	     /* neither end wants it */
	bool tunnel;	     /* its beats are relayed, and it carries no data: see relay.h */
	bool site_neighbour; /* the other end is next to this node in its site: see
				ring/site_links.h */
	u64 retiring_us;
	u64 carried_us; /* when it last carried a beat of some tunnel */

	/* What the other end says of itself. */
	bool leaf;
	bool slow;
	bool has_beside;
	u64 beside[2]; /* the ids of its ring neighbours */
	u32 bandwidth_mbit;
	u32 site; /* its label: see sites.h */

	/* The round trip. */
	u64 rtt_us;
	bool rtt_confirmed; /* the last sample agreed with the estimate */
	bool near;	    /* the last sample was as short as within a site */
	u8 far_samples;	    /* samples in a row that were as long as between sites */
	u8 pings;	    /* sent since the last pong */

	/* What this end has to say. */
	struct reliable records;
	u8 owed;	    /* what the next beat must do: enum link_debt */
	bool spoke;	    /* a beat has left since the round began */
	bool synced;	    /* the other end has all that there was to tell a new link */
	bool bulky;	    /* the last segment was nearly full */
	bool drained;	    /* the last segment left nothing urgent behind */
	bool guest_waits;   /* the guest has records to send */
	bool guest_segment; /* the last segment held the guest's records */
};

/* An overlay that sends records over the links. They arrive once and in order. */
struct link_user {
	void (*up)(struct node *node, struct link *link);
	void (*down)(struct node *node, struct link *link);
	bool (*in_use)(const struct link *link);

	/* Adds the records that wait for this link, and returns whether all of them fitted. */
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

	/*
	 * SELECT, beside Vitis as the user. It is never asked to regroup. A segment holds the
	 * records of one of the two.
	 */
	const struct link_user *guest;

	unsigned int extra; /* links that the guest has on top of the table */
	unsigned int n_slots;
	unsigned int n_peers; /* links to nodes that are not leaves, in any state */
	unsigned int n_leaves;
	unsigned int n_exempt;
	bool changed;	/* links have changed, so the choice of neighbours has to be made again */
	bool rerouted;	/* a next hop may no longer work, or no longer be right */
	bool regrouped; /* a link's site or speed has changed, so any next hop may be a poor one */
	bool relinked;	/* a new link may be a better next hop than one that works */
	bool has_beside;
	u64 beside[2]; /* the ids of this node's ring neighbours, which its beats tell */
	u64 timer_us;
	u64 pending[MAX_LINKS / 64]; /* slots that may have something to send */
	u32 last_nonce;
	unsigned int next_held_down;
	struct {
		u64 epoch;
		u64 until_us;
		bool silent; /* it did not refuse, and may only be out of direct reach */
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

/*
 * Whether the link beats the best so far, which is at the distance `least`. Two links are equally
 * far only if a daemon has restarted under its name, and then the older link wins.
 */
static inline bool link_is_nearer(const struct link *link, u64 distance, const struct link *best,
				  u64 least)
{
	return distance < least || (best && distance == least && link->since_us < best->since_us);
}

/* Takes a slot, for which the caller has checked that there is room. */
struct link *link_new(struct node *node, const struct contact *contact, bool leaf);

/*
 * Opens the link if need be. NULL if there is no room, or if the contact is held down, is a leaf or
 * has this node's id. For a distant contact it is NULL too, unless the ring wants it.
 */
struct link *links_want(struct node *node, const struct contact *contact, enum link_want want);
void link_set_want(struct node *node, struct link *link, enum link_want want, bool wanted);

/* The user, or the guest, has records for the link. The next overlay_run() calls its fill(). */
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
bool links_have_free_slot(const struct links *links);
bool links_may_open(const struct node *node, const struct contact *contact);
bool links_have_room(const struct node *node, enum link_want want);

/* Whether a link that another node opens for no special reason would be refused. */
bool links_are_full(const struct node *node);

/* A random link that is sound, or NULL. With `local` it is in this node's site. */
struct link *links_random(struct node *node, bool local);

/* Has a link that did not open directly try again through other nodes. */
void link_make_tunnel(struct node *node, struct link *link);

/* Works out again whether the link is retiring or exempt, after either end's wants changed. */
void link_review(struct node *node, struct link *link);

/* Frees the link silently. link_close() also tells the other end. */
void link_drop(struct node *node, struct link *link);

/*
 * For some rounds this node opens no link to that run of a daemon, which may still open one.
 * Silent says that it did not refuse, but failed to answer.
 */
void links_hold_down(struct node *node, u64 epoch, bool silent);
bool links_is_held_down(const struct node *node, u64 epoch);

/* Ends a hold-down for silence, because a third node is in touch with that run. */
void links_end_hold_down(struct node *node, u64 epoch);

void links_free(struct node *node);

#endif
