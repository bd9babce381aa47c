/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The format of control frames, the small messages by which neighbours run a stream's tree: see
 * tree.h. As in QUIC, several frames share one packet, which peers.h calls a segment.
 */
#ifndef DELIVERY_FRAMES_H
#define DELIVERY_FRAMES_H

#include "delivery/chunk.h"

/* The first byte of a message. Those up to 159 that a node does not know are skipped. */
enum delivery_message {
	MESSAGE_SEGMENT = 128, /* control frames, and acks of segments: see peers.h */
	MESSAGE_PULL = 129,
	MESSAGE_ANSWER = 130,
};

enum control_type {
	CONTROL_POLL = 1,
	CONTROL_ACK = 2,
	CONTROL_DECLINE = 3, /* answers a poll: the sender has another parent */
	CONTROL_STALE = 4,   /* the topic's tree has changed below the sender: see watch.h */
};

/* The survey that a frame belongs to, and the depth of the node that polled: 0 is the publisher. */
struct tree_survey {
	u64 number; /* rises with each new tree; from 1 */
	u8 depth;
};

/* Goes down the tree, and says how far the stream has come. */
struct poll {
	struct tree_survey survey;
	u64 route;
	u64 head;     /* the first chunk not yet sent; from 1 */
	u64 end;      /* the first chunk not yet published, as far as is known; at least the head */
	u64 awaited;  /* polls and acks are urgent until all have the chunks below this */
	bool steady;  /* the stream is busy enough for a shortest-path tree of its own */
	bool lagging; /* the receiver is off the fast path: see branch.h */
};

enum ack_flag {
	ACK_HOLD = 1 << 0,     /* a subscriber asks for a pause */
	ACK_PARTIAL = 1 << 1,  /* leaves out a node that is silent, stuck or changing parents */
	ACK_WANTED = 1 << 2,   /* the subtree has a subscriber */
	ACK_NO_AES = 1 << 3,   /* a subscriber has no AES instructions */
	ACK_NO_JUMBO = 1 << 4, /* a subscriber is not known to get jumbo datagrams */
};

/* How far the slowest of some nodes has come, in chunk numbers. */
struct stream_progress {
	u64 heard; /* all have answered a poll with this head */
	u64 have;  /* all subscribers hold the chunks below this; at most `heard` */
};

/* The merged acknowledgement of a node and all below it. */
struct stream_ack {
	struct stream_progress all;	  /* zeroes while any branch has yet to answer */
	struct stream_progress fast_path; /* of the branches that have answered and do not lag */

	/* The best values among the subscribers on the fast path, or 0 if there are none. */
	u64 fastest;	 /* the highest head that any has been polled for */
	u64 lost_below;	 /* one past a subscriber's newest lost chunk: the lowest of those */
	u64 heavy_below; /* as lost_below, but only of heavy loss: see struct loss_meter */
	u8 flags;
};

struct control_frame {
	enum control_type type;
	u64 id; /* of the stream, or in CONTROL_STALE of the topic */
	union {
		struct poll poll;
		struct {
			struct tree_survey
				survey; /* of the poll that an ack or a decline answers */
			struct stream_ack ack;
		};
	};
};

#define CONTROL_MAX_BYTES 75

void put_control_frame(struct encoder *e, const struct control_frame *frame);

/* A frame of an unknown type is no error, and neither are fields after the known ones. */
void get_control_frame(struct decoder *d, struct control_frame *frame);

#endif
