/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Holds what a client has sent until a whole message is there. Every client may have a small
 * buffer. A larger message needs a share of a budget that a server's clients have in common, and
 * the client is not read while it waits for that share.
 */
#ifndef SERVER_INPUT_BUFFER_H
#define SERVER_INPUT_BUFFER_H

#include <event2/event.h>
#include <sys/queue.h>

#include "base/base.h"

struct input_budget {
	size_t small_size;
	size_t max_large_bytes;
	const struct timeval *large_timeout; /* of the read event of a large buffer, or NULL */
	size_t large_bytes;
	TAILQ_HEAD(, input_buffer) waiting; /* the owner initialises this */
};

/* The owner sets the first two fields, and advances start past each message that it has handled. */
struct input_buffer {
	struct input_budget *budget;
	struct event *readable; /* on the client's socket */
	u8 *bytes;		/* NULL until the next read */
	size_t start, end, size;
	size_t wanted;	/* the size that the buffer is waiting for, or 0 */
	u64 granted_us; /* when the buffer became large */
	TAILQ_ENTRY(input_buffer) link;
};

enum input_result {
	INPUT_ENDED, /* or the socket has failed */
	INPUT_NONE,
	INPUT_SOME,
	INPUT_FILLED, /* so the socket may hold more */
};

enum input_result input_buffer_read(struct input_buffer *input);

/* Enables the read event. */
void input_buffer_watch(struct input_buffer *input);

/*
 * Makes room for the rest of the message at start, whose size is 0 if not yet known. Returns false
 * if the budget has no room now. The read event is then disabled until it has.
 */
bool input_buffer_reserve(struct input_buffer *input, size_t size);

/* Discards the bytes, and passes their share of the budget on to the buffers that wait. */
void input_buffer_release(struct input_buffer *input);

bool input_buffer_is_large(const struct input_buffer *input);

/* Whether this buffer has a share of the budget while others wait for one. */
bool input_buffer_blocks_others(const struct input_buffer *input);

#endif
