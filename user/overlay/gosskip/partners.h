/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The nodes that this one has GosSkip business with. All records for one of them share a channel,
 * which delivers them once and in order, and one heartbeat. The node is its own partner too, so
 * that a neighbour on the same node is no special case.
 */
#ifndef OVERLAY_GOSSKIP_PARTNERS_H
#define OVERLAY_GOSSKIP_PARTNERS_H

#include "base/map.h"
#include "overlay/peers/node.h"

#define MAX_PARTNERS 4096
#define RECORD_MAX_BYTES 1100

/* Segments that wait for one partner, past which only what cannot be put off is added. */
#define PARTNER_BUSY 64

struct gosskip;

struct partner {
	struct contact contact;
	unsigned int holds; /* reasons to watch over it */
	bool lost;	    /* and kept only until the holds are released */
	bool was_idle;	    /* when it was lost, so nothing went with it */
	bool heard;
	bool wants_us;
	bool said_wanted;
	bool flooded; /* its queue has hit the bound */
	u8 owed;      /* enum packet_flag */
	u32 stream;   /* rises each time that the sender starts afresh */
	u32 their_stream;
	u64 sent_us;
	struct liveness liveness;
	struct reliable records;
	struct partner *next_active;
	bool active;
};

struct partners {
	struct map by_epoch;
	struct partner self;
	struct partner *active; /* those that may have something to send */
	struct addr address;	/* this node's, as echoed; port 0 until then */
	u32 last_stream;
	u64 watch_us;
};

/* The one message between partners: heartbeat, acknowledgement, and perhaps a segment of records.
 */
struct partner_packet {
	u8 flags;
	u32 stream, your_stream, ack, first, number;
	struct addr your_address;
	struct decoder records;
};

/* Declares an encoder that holds the start of a record. */
#define RECORD(name, type)                                           \
	u8 name##_buf[RECORD_MAX_BYTES];                             \
	struct encoder name = ENCODER(name##_buf, RECORD_MAX_BYTES); \
	put_u8(&(name), type)

void partners_init(struct gosskip *g);
void partners_free(struct gosskip *g);

/* Adds it if need be. NULL at the bound. */
struct partner *partner_get(struct gosskip *g, const struct contact *contact);

/* Points *slot at the partner, or at NULL, and moves its hold. */
void partner_assign(struct gosskip *g, struct partner **slot, struct partner *partner);

/* Whether it has answered of late. */
bool partner_is_sound(const struct partner *partner);
bool partner_is_leaf(const struct gosskip *g, const struct partner *partner);

/* Does nothing for NULL or for a lost partner. */
void partner_send(struct gosskip *g, struct partner *to, const struct encoder *record);

bool get_packet(struct decoder *d, struct partner_packet *packet);
bool partners_receive(struct gosskip *g, const struct contact *from, struct decoder *d);

/* Hands over the records that the node has sent to itself. Returns whether there were any. */
bool partners_loop_back(struct gosskip *g);

/* Judges silence and sends what is owed. Returns when to be called next. */
u64 partners_run(struct gosskip *g);

/* Gives them all up, and tells them. */
void partners_part(struct gosskip *g);

#endif
