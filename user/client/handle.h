/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The state of a libvine handle, and its errors. The calls between the files go down this list:
 *
 *   vine.c, publish.c, subscribe.c, receive.c   the functions of vine.h
 *   connection.c                                writes, waits and reconnects
 *   inbox.c                                     reads frames, and acts on the daemon's replies
 *   subscriptions.c                             the table of subscriptions
 *   handle.c
 *   outbox.c, watch.c, buffer.c, frame.c, ...   parts that know nothing of a handle
 */
#ifndef CLIENT_HANDLE_H
#define CLIENT_HANDLE_H

#include <errno.h>
#include <sys/queue.h>

#include "client/outbox.h"
#include "client/reply_to.h"
#include "client/vine.h"
#include "client/watch.h"

#define MESSAGE_SIZE 512

/* Frames from the daemon, and the notices that the library makes in the same form. */
struct handle_inbox {
	struct buffer buffer;
	size_t ready;	  /* bytes at the start that are complete frames for vine_next() */
	bool notice_lost; /* there was no memory for a notice, which vine_next() will report */

	/* The frame that vine_next() is returning, record by record. Its count is of those left. */
	struct frame current;
	bool lent;   /* the application has pointers into the buffer, which must not move */
	u8 *retired; /* an outgrown buffer, which is kept for those pointers */

	/* What vine_next() returned last, and the strings that it points to. */
	struct vine_event event;
	struct vine_attr attrs[VINE_MAX_ATTRS];
	char message[MESSAGE_SIZE];
	char filter[FRAME_FILTER_SIZE];
	char reply_to[REPLY_TO_SIZE];
};

/* A failure that waits for a call that can report it. */
struct deferred {
	int err; /* 0 for none */
	char message[MESSAGE_SIZE];
};

struct vine {
	struct sockaddr_un addr;
	int fd;		  /* -1 between connections */
	bool welcomed;	  /* the daemon has sent WELCOME on this connection */
	bool established; /* on any connection, so the handle reconnects by itself */
	char node_name[VINE_MAX_NAME + 1]; /* from the last WELCOME */
	u64 retry_us;			   /* when to try to connect again */
	unsigned int writes;		   /* counted for WRITES_PER_READ */

	struct buffer control; /* frames without events, which are written ahead of the outbox */
	struct handle_outbox outbox;
	struct handle_inbox inbox;
	struct handle_watch watch;

	TAILQ_HEAD(, handle_subscription) subscriptions;
	void *by_selector; /* a tsearch() tree of the same subscriptions */
	size_t n_subscriptions, n_live;
	u32 last_token;

	u32 query_token; /* 0 unless an answer is awaited */
	char *answer;

	struct deferred hangup;	 /* why the connection ended */
	struct deferred loss;	 /* events were unconfirmed when it ended */
	struct deferred refusal; /* the daemon refused a subscription */
	struct deferred query_failure;
	char error[MESSAGE_SIZE]; /* for vine_error() */
};

/* Events wait for WELCOME, so that none is in doubt if the daemon turns the client away. */
static inline bool handle_wants_write(const struct vine *vine)
{
	return buffer_len(&vine->control) || (vine->welcomed && buffer_len(&vine->outbox.buffer));
}

/* Whether vine_next() has something to return without reading. */
static inline bool handle_has_next(const struct vine *vine)
{
	return vine->inbox.current.count || vine->inbox.ready || vine->inbox.notice_lost;
}

/* Sets the text of vine_error(), and returns err. */
int handle_fail(struct vine *vine, int err, const char *fmt, ...) PRINTF_LIKE(3, 4);
int handle_out_of_memory(struct vine *vine);

/* Keeps a failure for handle_report(), unless an earlier one is still waiting there. */
void handle_defer(struct deferred *deferred, int err, const char *fmt, ...) PRINTF_LIKE(3, 4);
int handle_report(struct vine *vine, struct deferred *deferred);

/* A new token for a subscription or a query. It is never 0. */
u32 handle_token(struct vine *vine);

int handle_queue_control(struct vine *vine, const struct frame *frame);

/* Brings vine_fd() up to date, and returns `result`. Calls that change the handle end with this. */
int handle_finish(struct vine *vine, int result);

#endif
