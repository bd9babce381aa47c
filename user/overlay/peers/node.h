/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The peer layer, which the ring and all three overlays stand on: one node's clock, links and
 * samples. Apart from inline look-ups, each of its files calls only those after it in this list:
 * upkeep, channel, probes, admission, leaf, sampling, send, relay, sites, links, reach, liveness,
 * reliable, node. They call the layers above only through struct node_events and struct link_user.
 */
#ifndef OVERLAY_PEERS_NODE_H
#define OVERLAY_PEERS_NODE_H

#include "base/rng.h"
#include "base/timers.h"
#include "overlay/peers/config.h"
#include "overlay/peers/interest.h"
#include "overlay/peers/leaf.h"
#include "overlay/peers/links.h"
#include "overlay/peers/reach.h"
#include "overlay/peers/relay.h"
#include "overlay/peers/sampling.h"
#include "overlay/peers/send.h"
#include "overlay/peers/sites.h"

enum message_type {
	MSG_BEAT = 1,
	MSG_CLOSE,
	MSG_SAMPLE,
	MSG_FIND,
	MSG_NEARBY,
	MSG_REGISTER,
	MSG_CONFLICT,
	MSG_FRIEND_REQUEST,
	MSG_CANDIDATES,
	MSG_GUEST_BEAT,
	MSG_SEEK,
	MSG_ABSENT,
	MSG_LOOKAHEAD,
	MSG_ASK,
	MSG_ANSWER,
	MSG_POSITION,
	MSG_RELAY,
	MSG_PROBE,
	MSG_SITES,

	/* GosSkip's. */
	MSG_PACKET = 32,
	MSG_SPREAD,
	MSG_ACKS,
};

#define MAX_COALESCE_ROUNDS 0.04

struct node;

/* What the peer layer tells the layers above it. overlay.c says who listens. */
struct node_events {
	/* A link to a node that is no leaf has come up. */
	void (*linked)(struct node *node, const struct contact *peer);

	/* A link that was up has been given up for silence. */
	void (*silent)(struct node *node, u64 epoch);

	/* The peer has asked for a link as a ring neighbour, whether it got one or not. */
	void (*ring_request)(struct node *node, const struct contact *peer);

	/* Another run of a daemon has this node's id. */
	void (*namesake)(struct node *node, const struct contact *rival);
};

struct node {
	u64 now_us;
	u64 due_us;
	unsigned int busy; /* how often it has run of late; halved each round */
	bool has_feeds;	   /* it has heard of a feed; until then SELECT does not run */
	bool relayed;	   /* the message that is being handled came through other nodes */
	struct overlay_config config;
	struct links links;
	const struct node_events *events;
	struct overlay_ops ops;
	void *ctx;
	struct contact self; /* with no address: the receiver fills that in */
	struct rng rng;
	u64 start_us;
	u64 round; /* goes up each round, from a random start */
	struct overlay_stats stats;
	struct sites sites;
	struct sampling sampling;
	struct leaf leaf;
	struct reach reach;
	struct relay relay;

	/* The layers above, which find their state here. The peer layer does not look inside. */
	struct ring *ring;
	struct names *names;
	struct small_world *small_world;
	struct site_links *site_links;
	struct vitis *vitis;
	struct select *select;
	struct gosskip *gosskip; /* NULL unless attached */
};

/* Declares an encoder that holds the start of a message. */
#define MESSAGE(name, type)                                           \
	u8 name##_buf[MESSAGE_MAX_BYTES];                             \
	struct encoder name = ENCODER(name##_buf, MESSAGE_MAX_BYTES); \
	put_u8(&(name), type)

static inline u64 rounds_us(const struct node *node, double rounds)
{
	return (u64)(rounds * (double)node->config.round_us);
}

/* Whether so many rounds have gone by since then. */
static inline bool rounds_past(const struct node *node, u64 then_us, double rounds)
{
	return node->now_us >= then_us + rounds_us(node, rounds);
}

/* Whether the other end is in this node's site. A leaf counts as part of its parent. */
static inline bool link_is_local(const struct node *node, const struct link *link)
{
	return link->site == node->sites.label || link->leaf || node->config.leaf;
}

/* How far apart two ids are on the ring. It grows with the shorter arc, and has no ties. */
static inline u64 ring_distance(u64 id, u64 target)
{
	u64 ahead = id - target;

	return ahead >> 63 ? ~(ahead << 1) : ahead << 1;
}

/* Adds a line on a decision to the debug log, if that is on. */
void node_trace(const struct node *node, const struct contact *peer, const char *fmt, ...)
	PRINTF_LIKE(3, 4);

/*
 * Asks for overlay_run(): at once, or on a busy node a little later, so that one run handles a
 * burst.
 */
void node_wake(struct node *node);

/* Asks to be run with no delay. */
void node_hurry(struct node *node);

/* Sends to the contact's own address. See also send.h. */
void node_send_direct(struct node *node, const struct contact *to, const struct encoder *msg);

void put_contact(struct encoder *e, const struct contact *contact);

/*
 * Reads a contact. A node does not know its own address, so if the contact is the message's sender,
 * `from` supplies it.
 */
void get_contact(struct decoder *d, struct contact *contact, const struct contact *from);

#endif
