/* SPDX-License-Identifier: BSD-2-Clause */
/* The frames of events that wait to be written to the daemon, and the counts of those that were. */
#ifndef CLIENT_OUTBOX_H
#define CLIENT_OUTBOX_H

#include "client/buffer.h"
#include "client/frame.h"

struct handle_outbox {
	/*
	 * A frame stays until all of it is written. A daemon ignores half a frame, so after a
	 * disconnection the frame can be sent again from its start.
	 */
	struct buffer buffer;
	size_t written; /* bytes of the first frame */

	/* The open frame, which is filled just past the buffer's end. A count of 0 means none. */
	struct frame head;
	struct encoder encoder;

	/* Counts of events on this connection. The daemon's ACK frames give the last two. */
	u64 sent, held, confirmed;
	u64 held_earlier; /* the sum of `held` over earlier connections */
	u64 last_request; /* the number that vine_request() gave out last */
};

/* Ends the open frame, if there is one, and queues it for writing. */
void outbox_end_frame(struct handle_outbox *outbox);

/* Notes that so many more bytes are written, and drops the frames that are now fully written. */
void outbox_advance(struct handle_outbox *outbox, size_t written);

/* Returns -EPROTO if the counts in the ACK frame are impossible. */
int outbox_take_ack(struct handle_outbox *outbox, const struct frame *ack);

/*
 * If the old daemon confirmed every event that it was sent, the unsent ones are kept for the next.
 * Otherwise they are dropped too, so that no event is published after one that may have been lost.
 */
void outbox_disconnected(struct handle_outbox *outbox);

#endif
