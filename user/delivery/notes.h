/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of the messages about streams that neighbours exchange over their sessions. */
#ifndef DELIVERY_NOTES_H
#define DELIVERY_NOTES_H

#include "delivery/chunk.h"

enum note_type {
	NOTE_POLL = 128,
	NOTE_REPORT = 129,
	NOTE_DECLINE = 130,
	NOTE_PULL = 131,
	NOTE_ITEM = 132,
};

/* The tree that a poll builds or follows, and the poller's distance from the publisher in it. */
struct term {
	u64 survey; /* the wave that began the tree */
	u8 depth;
};

/* Down the tree: how far the stream has come. */
struct poll {
	struct term term;
	u64 route;
	u64 wave;	   /* from 1 */
	bool steady;	   /* more is coming, so pruning pays */
	struct place head; /* the first chunk not yet sent */
	u64 last_stamp;	   /* of the chunk before that */
	u64 age;
	struct origin origin;
};

enum standing_flag {
	STANDING_HOLD = 1 << 0,	   /* a subscriber asks for a pause */
	STANDING_PARTIAL = 1 << 1, /* someone is silent or far behind, and was left out */
	STANDING_BROKEN = 1 << 2,  /* the tree has lost a branch */
	STANDING_WANTED = 1 << 3,  /* someone subscribes */
};

/* How the subscribers in a subtree are doing. */
struct standing {
	u64 have;	/* all hold every chunk below this; SEQ_LIMIT if there are none */
	u64 lost_below; /* one past the newest chunk that any had to pull */
	u8 flags;
};

/* Up the tree: the newest wave that the whole subtree has answered. */
struct report {
	struct term term;
	u64 wave;
	struct standing standing;
};

/* An item is what can be pulled. Piece 0 is the chunk itself, and a body's pieces follow it. */
#define PIECE_SEEK 0xffff /* the "chunk number" is a stamp, in SEEK_UNIT_US */
#define SEEK_UNIT_US 1024
#define PULL_MAX_ITEMS 64

static inline u64 item_of(u64 seq, u32 piece)
{
	return seq << 16 | piece;
}

static inline u64 item_seq(u64 item)
{
	return item >> 16;
}

static inline u32 item_piece(u64 item)
{
	return item & 0xffff;
}

struct pull {
	u8 reach; /* how many more times it may be passed on */
	size_t n_items;
	u64 items[PULL_MAX_ITEMS];
};

/* The answer to a pull, sealed by the node that held it. */
struct answer {
	u64 item;
	u16 key_id;
	const u8 *sealed;
	size_t len;
};

struct note {
	enum note_type type;
	u64 stream;
	union {
		struct poll poll;
		struct report report;
		struct term decline;
		struct pull pull;
		struct answer answer;
	};
};

void put_note(struct encoder *e, const struct note *note);
bool note_decode(const u8 *buf, size_t len, struct note *note);

#endif
