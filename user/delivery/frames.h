/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of the notes in which neighbours tell each other how streams stand. */
#ifndef DELIVERY_FRAMES_H
#define DELIVERY_FRAMES_H

#include "delivery/chunk.h"

/* The first byte of a message. Those up to 159 that a node does not know are skipped. */
enum delivery_message {
	MESSAGE_SEGMENT = 128, /* notes and acknowledgements: see peers.h */
	MESSAGE_PULL = 129,
	MESSAGE_ANSWER = 130,
};

enum control_type {
	CONTROL_POLL = 1,
	CONTROL_ACK = 2,
	CONTROL_DECLINE = 3,
	CONTROL_STALE = 4, /* the topic's tree has changed below the sender: see watch.h */
};

/* The tree that a poll builds or follows, and the poller's distance from the publisher in it. */
struct tree_survey {
	u64 number; /* rises with each new tree; from 1 */
	u8 depth;
};

/* Down the tree: how far the stream has come. */
struct poll {
	struct tree_survey survey;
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
struct stream_progress {
	u64 heard; /* they have been polled up to this head */
	u64 have;  /* and the subscribers hold every chunk below this, which is no higher */
};

/* How a subtree is doing. */
struct stream_ack {
	struct stream_progress all;   /* zeroes while any branch has yet to answer */
	struct stream_progress paced; /* without those, and without the branches that lag */

	/* These are of the best subscribers on the fast path, or 0 if there are none. */
	u64 fastest;	 /* the furthest head that any has been polled for */
	u64 lost_below;	 /* each has had to pull a chunk this recent, less one */
	u64 heavy_below; /* the same for heavy loss */
	u8 flags;
};

/* Up the tree. */
struct ack_frame {
	struct tree_survey survey;
	struct stream_ack ack;
};

struct control_frame {
	enum control_type type;
	u64 id; /* of the stream, or with NOTE_STALE of the topic */
	union {
		struct poll poll;
		struct ack_frame acked;
		struct tree_survey decline;
	};
};

#define CONTROL_MAX_BYTES 75

void put_control_frame(struct encoder *e, const struct control_frame *frame);

/* A note of an unknown type is no error, and neither are fields after the known ones. */
void get_control_frame(struct decoder *d, struct control_frame *frame);

#endif
