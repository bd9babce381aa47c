/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of the notes in which neighbours tell each other how streams stand. */
#ifndef DELIVERY_NOTES_H
#define DELIVERY_NOTES_H

#include "delivery/chunk.h"

/* The first byte of a message. Those up to 159 that a node does not know are skipped. */
enum delivery_message {
	MESSAGE_SEGMENT = 128, /* notes and acknowledgements: see peers.h */
	MESSAGE_PULL = 129,
	MESSAGE_ANSWER = 130,
};

enum note_type {
	NOTE_POLL = 1,
	NOTE_REPORT = 2,
	NOTE_DECLINE = 3,
	NOTE_STALE = 4, /* the topic's tree has changed below the sender: see watch.h */
};

/* The tree that a poll builds or follows, and the poller's distance from the publisher in it. */
struct survey_term {
	u64 survey; /* rises with each new tree; from 1 */
	u8 depth;
};

/* Down the tree: how far the stream has come. */
struct poll {
	struct survey_term term;
	u64 route;
	u64 head;     /* the first chunk not yet sent; from 1 */
	u64 end;      /* the first not yet published, as far as is known; no less than the head */
	u64 awaited;  /* somebody waits to hear that all have the chunks below this */
	bool steady;  /* the stream has earned a tree of its own */
	bool lagging; /* the receiver is off the fast path: see branch.h */
};

enum ack_flag {
	ACK_HOLD = 1 << 0,     /* a subscriber asks for a pause */
	ACK_PARTIAL = 1 << 1,  /* someone is silent, stuck or moving, and was left out */
	ACK_WANTED = 1 << 2,   /* someone subscribes */
	ACK_NO_AES = 1 << 3,   /* and one of those has no AES instructions */
	ACK_NO_JUMBO = 1 << 4, /* or is not known to get jumbo datagrams */
};

/* How far some nodes have all come, in chunk numbers. */
struct progress {
	u64 heard; /* they have been polled up to this head */
	u64 have;  /* and the subscribers hold every chunk below this, which is no higher */
};

/* How a subtree is doing. */
struct ack {
	struct progress all;   /* zeroes while any branch has yet to answer */
	struct progress paced; /* without those, and without the branches that lag */

	/* These are of the best subscribers on the fast path, or 0 if there are none. */
	u64 lead;	 /* the furthest head that any has been polled for */
	u64 lost_below;	 /* each has had to pull a chunk this recent, less one */
	u64 heavy_below; /* the same for heavy loss */
	u8 flags;
};

/* Up the tree. */
struct report {
	struct survey_term term;
	struct ack ack;
};

struct note {
	enum note_type type;
	u64 id; /* of the stream, or with NOTE_STALE of the topic */
	union {
		struct poll poll;
		struct report report;
		struct survey_term decline;
	};
};

#define NOTE_MAX_BYTES 75

void put_note(struct encoder *e, const struct note *note);

/* A note of an unknown type is no error, and neither are fields after the known ones. */
void get_note(struct decoder *d, struct note *note);

#endif
