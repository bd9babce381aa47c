/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of neighbours: the nodes that this one exchanges GosSkip records with. All records for
 * one neighbour share a reliable queue and a heartbeat, however many skip nodes link the two hosts.
 * packets.c sends what is queued here. A node is its own neighbour too, so that two adjacent skip
 * nodes on one host are no special case.
 */
#ifndef OVERLAY_GOSSKIP_NEIGHBOURS_H
#define OVERLAY_GOSSKIP_NEIGHBOURS_H

#include "base/map.h"
#include "overlay/gosskip/core.h"

#define RECORD_MAX_BYTES 1100
#define PACKET_HEAD_BYTES (2 + 5 * 4 + ADDR_MAX_BYTES + LIST_HEAD_MAX_BYTES)
#define PACKET_SEGMENT_BYTES (MESSAGE_MAX_BYTES - PACKET_HEAD_BYTES)

#define NEIGHBOUR_BEAT_ROUNDS 2

/* With so many segments queued for a neighbour, records that can wait are held back. */
#define NEIGHBOUR_BUSY 64

enum record_type {
	RECORD_TEMPLATE = 1,
	RECORD_SEEK,
	RECORD_LINK,
	RECORD_LINKED,
	RECORD_NEARER,
	RECORD_MEET,
	RECORD_UNLINK,
	RECORD_VERIFY,
	RECORD_GONE,
	RECORD_GOSSIP,
	RECORD_SUBSCRIBE,
	RECORD_UNSUBSCRIBE,
	RECORD_UNSUBSCRIBED,
	RECORD_STATUS,
	RECORD_EVENT,
	RECORD_RESYNC,
};

enum packet_flag {
	PACKET_WANTED = 1 << 0, /* the sender depends on the receiver, and needs its heartbeat */
	PACKET_PING = 1 << 1,
	PACKET_PONG = 1 << 2, /* the receiver's address follows */
	PACKET_PARTING = 1 << 3,
	PACKET_ANY = 1 << 4, /* not on the wire: in `owed`, asks for a packet with no flag */
};

struct neighbour {
	struct contact contact;
	unsigned int refs; /* see neighbour_assign() */
	bool lost;	   /* it has died or parted, and is kept only until refs is 0 */
	bool was_idle;	   /* nothing here depended on it when it was lost */
	bool heard;
	bool wants_us;	  /* its last packet had PACKET_WANTED */
	bool said_wanted; /* our last packet had PACKET_WANTED */
	bool flooded;	  /* its queue has hit the bound */
	u8 owed;	  /* enum packet_flag, for the next packet */
	u32 stream;	  /* tells this entry from earlier ones that we had for the same node */
	u32 their_stream;
	u64 sent_us;
	struct liveness liveness;
	struct reliable records;
	struct neighbour *next_active;
	bool active;
};

struct neighbours {
	struct map by_epoch;
	struct neighbour self;
	struct neighbour *active; /* the list of those for which a packet may be due */
	struct addr address;	  /* this node's, as a pong echoed it; port 0 until then */
	u32 last_stream;
	u64 watch_us; /* when heartbeats and resends are next due */
};

/* Declares an encoder that holds the start of a record. */
#define RECORD(name, type)                                           \
	u8 name##_buf[RECORD_MAX_BYTES];                             \
	struct encoder name = ENCODER(name##_buf, RECORD_MAX_BYTES); \
	put_u8(&(name), type)

void neighbours_init(struct gosskip *g);
void neighbours_free(struct gosskip *g);

/* Finds or adds the neighbour. Returns NULL if the table is full. */
struct neighbour *neighbour_get(struct gosskip *g, const struct contact *contact);

/*
 * Points *slot at the neighbour, or at NULL, and counts the reference. This node watches a
 * neighbour's heartbeat for as long as there is a reference to it.
 */
void neighbour_assign(struct gosskip *g, struct neighbour **slot, struct neighbour *neighbour);
void neighbour_free_if_unused(struct neighbour *neighbour);

/* Whether the neighbour has been heard, and is not suspected of having failed since. */
bool neighbour_is_responsive(const struct neighbour *neighbour);
bool neighbour_is_leaf(const struct gosskip *g, const struct neighbour *neighbour);

/* Queues a record. Does nothing for NULL or for a lost neighbour. */
void neighbour_send(struct gosskip *g, struct neighbour *to, const struct encoder *record);

/* Has packets_run() send the neighbour's queue. Flags other than 0 force a packet that has them. */
void neighbour_wake(struct gosskip *g, struct neighbour *neighbour, u8 flags);

#endif
