/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of libvine share. */
#ifndef CLIENT_HANDLE_H
#define CLIENT_HANDLE_H

#include <errno.h>
#include <sys/queue.h>
#include <sys/types.h>

#include "base/event_header.h"
#include "client/frame.h"
#include "client/selector.h"
#include "client/vine.h"

#define MESSAGE_SIZE 512
#define REPLY_TO_SIZE (2 * RETURN_ADDRESS_MAX_BYTES + 1)

/* The bytes from start to end are in use. */
struct buffer {
	u8 *bytes;
	size_t size, start, end;
};

/* Frames from the daemon, and the notices that the library makes in the same form. */
struct inbox {
	struct buffer buffer;
	size_t whole; /* bytes from the start that are whole frames for vine_next() */
	bool notice_lost;

	/* The frame that the caller is being shown. Its memory must neither move nor be reused. */
	struct frame shown;
	bool lent;
	u8 *retired;
	struct vine_event event;
	struct vine_attr attrs[VINE_MAX_ATTRS];
	char message[MESSAGE_SIZE];
	char filter[FRAME_FILTER_SIZE];
	char reply_to[REPLY_TO_SIZE];
};

/* Events for the daemon. A frame stays until all of it is written, as half a frame has no effect.
 */
struct handle_outbox {
	struct buffer buffer;
	size_t written; /* of the first frame */

	/* The frame that is being filled, just past the buffer's end. */
	struct frame head;
	struct encoder encoder;

	/* Events, on this connection. */
	u64 sent, held, confirmed;
	u64 held_earlier;
	u64 last_request;
};

struct handle_subscription {
	struct selector selector; /* first, as a subscription is looked up by it */
	TAILQ_ENTRY(handle_subscription) link;
	u32 token;
	bool live;
	char text[];
};

/* The descriptors behind vine_fd(), made when it is first called. */
struct handle_watch {
	int epoll_fd, event_fd, timer_fd;
	u32 socket_events;
	bool signalled;
	u64 timer_us;
};

#define WATCH_NONE ((struct handle_watch){ .epoll_fd = -1, .event_fd = -1, .timer_fd = -1 })

/* A failure that waits for a call that can report it. */
struct deferred {
	int err;
	char message[MESSAGE_SIZE];
};

struct vine {
	struct sockaddr_un addr;
	int fd;				   /* -1 between connections */
	bool welcomed;			   /* on this connection */
	bool established;		   /* ever */
	char node_name[VINE_MAX_NAME + 1]; /* as of the last welcome */
	u64 retry_us;
	unsigned int writes;

	struct buffer requests; /* frames other than events, which they overtake */
	struct handle_outbox outbox;
	struct inbox inbox;
	struct handle_watch watch;

	TAILQ_HEAD(, handle_subscription) subscriptions;
	void *by_selector; /* a tsearch() tree */
	size_t n_subscriptions, n_live;
	u32 last_token;

	u32 query_token; /* 0 unless an answer is awaited */
	char *answer;

	struct deferred hangup, loss, refusal, query_failure;
	char error[MESSAGE_SIZE];
};

static inline size_t buffer_len(const struct buffer *buffer)
{
	return buffer->end - buffer->start;
}

/* buffer.c */
bool buffer_reserve(struct buffer *buffer, size_t room);
void buffer_consume(struct buffer *buffer, size_t len);

/* vine.c */
int handle_fail(struct vine *vine, int err, const char *fmt, ...) PRINTF_LIKE(3, 4);
void handle_defer(struct deferred *deferred, int err, const char *fmt, ...) PRINTF_LIKE(3, 4);
int handle_report(struct vine *vine, struct deferred *deferred);
int handle_out_of_memory(struct vine *vine);
int handle_check_connected(struct vine *vine);
u32 handle_token(struct vine *vine);

/* connection.c */
typedef bool done_fn(const struct vine *vine);
int connection_open(struct vine *vine);
int connection_request(struct vine *vine, const struct frame *frame);
bool connection_wants_write(const struct vine *vine);
void connection_write(struct vine *vine);
/* Does I/O until done() holds. For `reading`, the caller cannot be done without input. */
int connection_run(struct vine *vine, done_fn *done, bool reading, int timeout_ms);
int connection_run_until(struct vine *vine, done_fn *done, bool reading, u64 deadline_us);
u64 connection_deadline(int timeout_ms);

/* publish.c */
void outbox_seal(struct handle_outbox *outbox);
void outbox_advance(struct handle_outbox *outbox, size_t written);
void outbox_disconnected(struct vine *vine, const char *reason);

/* receive.c. inbox_read() returns the bytes read, 0 at the end of the stream, or a failure. */
ssize_t inbox_read(struct vine *vine);
bool inbox_has_next(const struct vine *vine);
void inbox_notice(struct vine *vine, const struct frame *frame);

/* subscribe.c. subscriptions_reply() returns whether the reply is news to the caller. */
int subscriptions_renew(struct vine *vine);
bool subscriptions_reply(struct vine *vine, const struct frame *reply);
const struct handle_subscription *subscriptions_find_member(struct vine *vine, u32 token);
void subscriptions_disconnected(struct vine *vine);
void subscriptions_clear(struct vine *vine);

/* reply_to.c */
void reply_to_format(char text[REPLY_TO_SIZE], const struct return_address *address);
bool reply_to_parse(const char *text, struct return_address *address);

/* watch.c. Every call that changes the handle ends with watch_update(), which returns `result`. */
int watch_update(struct vine *vine, int result);
void watch_forget_socket(struct vine *vine);
void watch_close(struct handle_watch *watch);

#endif
