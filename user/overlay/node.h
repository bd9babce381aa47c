/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The ground that every overlay stands on: one node's links, samples, place on the ring and name.
 * Nothing here knows of topics. The parts reach each other through struct node.
 */
#ifndef OVERLAY_NODE_H
#define OVERLAY_NODE_H

#include "base/rng.h"
#include "base/timers.h"
#include "overlay/overlay.h"
#include "overlay/peers/leaf.h"
#include "overlay/peers/links.h"
#include "overlay/peers/reach.h"
#include "overlay/peers/relay.h"
#include "overlay/peers/sampling.h"
#include "overlay/ring/names.h"
#include "overlay/ring/ring.h"
#include "overlay/ring/site_links.h"
#include "overlay/ring/sites.h"
#include "overlay/ring/small_world.h"

enum message_type {
	MSG_BEAT = 1,
	MSG_CLOSE,
	MSG_SAMPLE,
	MSG_FIND,
	MSG_NEARBY,
	MSG_REGISTER,
	MSG_CONFLICT,
	MSG_FRIEND_REQUEST,
	MSG_OFFER,
	MSG_GUEST_BEAT,
	MSG_SEEK,
	MSG_ABSENT,
	MSG_CARD,
	MSG_ASK,
	MSG_ANSWER,
	MSG_PLACE,
	MSG_RELAY,
	MSG_PROBE,
	MSG_SITES,

	/* GosSkip's. */
	MSG_PACKET = 32,
	MSG_SPREAD,
	MSG_RECEIPTS,
};

#define MAX_COALESCE_ROUNDS 0.04

struct node {
	u64 now_us;
	u64 due_us;
	unsigned int busy; /* recent runs: halved each round */
	bool has_feeds;	   /* has heard of any: until then SELECT does not run */
	bool relayed;	   /* the message that is being handled came through other nodes */
	struct select *select;
	struct overlay_config config;
	struct links links;
	struct overlay_ops ops;
	void *ctx;
	struct contact self; /* with no address: the receiver fills that in */
	struct rng rng;
	u64 start_us;
	u64 round; /* how many have begun */
	struct overlay_stats stats;
	struct sites sites;
	struct ring ring;
	struct site_links site_links;
	struct small_world small_world;
	struct sampling sampling;
	struct names names;
	struct leaf leaf;
	struct reach reach;
	struct relay relay;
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

/* Says why something changes, if anyone listens. */
void node_trace(const struct node *node, const struct contact *peer, const char *fmt, ...)
	PRINTF_LIKE(3, 4);

/* Asks to be run at once, or a little later if it is busy, so that a burst is handled as one. */
void node_wake(struct node *node);

/* Asks to be run with no delay. */
void node_hurry(struct node *node);

/* Sends through other nodes if the contact is known to be distant. */
void node_send(struct node *node, const struct contact *to, const struct encoder *msg);

/* The same, and finds out whether it is. */
void node_send_watched(struct node *node, const struct contact *to, const struct encoder *msg);
void node_send_direct(struct node *node, const struct contact *to, const struct encoder *msg);

void put_contact(struct encoder *e, const struct contact *contact);

/* Where a message names its own sender, the address is the one that the message came with. */
void get_contact(struct decoder *d, struct contact *contact, const struct contact *from);

#endif
