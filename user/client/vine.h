/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * libvine: publish and subscribe through the Grapevine daemon on this host.
 *
 * A handle is used by one thread at a time. It has no thread of its own, so it does I/O only inside
 * these functions. Those that return int fail with a negative errno, which vine_error() explains.
 * A timeout is in milliseconds: 0 never blocks and VINE_FOREVER never gives up. When it runs out
 * the result is -EAGAIN, and when a signal handler interrupts the wait it is -EINTR.
 */
#ifndef VINE_H
#define VINE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define VINE_FOREVER (-1)

struct vine;

/* Returns NULL if there is no memory. */
struct vine *vine_new(void);

/*
 * Accepts NULL. Events that were published since the last successful vine_flush() may be dropped.
 */
void vine_close(struct vine *vine);

/* A sentence on the latest failure. */
const char *vine_error(const struct vine *vine);

/* The library's version, such as "0.1.0". */
const char *vine_version(void);

/*
 * Connects to the daemon in run_dir or, for NULL, in $VINE_RUN_DIR or the default place. Once this
 * has succeeded, the handle reconnects and resubscribes by itself. After -EAGAIN or -EINTR the
 * attempt goes on, and calling again waits for it.
 */
int vine_connect(struct vine *vine, const char *run_dir, int timeout_ms);

/*
 * A descriptor to poll for reading, which stays the same for the life of the handle. When it is
 * readable, call vine_next() until that returns -EAGAIN.
 */
int vine_fd(struct vine *vine);

struct vine_attr {
	const char *name;
	const char *value;
};

/* Flags for publishing. */
#define VINE_MORE 0x01	   /* may be held for a batch: see vine_flush() */
#define VINE_NONBLOCK 0x02 /* fails with -EAGAIN instead of waiting for room */
#define VINE_UNPACED 0x04  /* is never slowed to the subscribers' pace */
#define VINE_CONFIRM 0x08  /* makes vine_flush() wait until the live subscribers have it */

/*
 * Copies an event and sends it. This blocks, through signals too, while the network is slower than
 * the caller or the daemon is away. After any failure but -ECONNRESET, the event is not published.
 * Another node's feed gives -EPERM.
 *
 * -ECONNRESET comes once, from these or from vine_flush(), if the daemon went away without
 * acknowledging all that it was sent. Those events are never sent again, and the handle stays good.
 */
int vine_publish(struct vine *vine, const char *topic, const void *payload, size_t len,
		 unsigned int flags);
int vine_publish_attrs(struct vine *vine, const char *topic, const struct vine_attr *attrs,
		       size_t n_attrs, const void *payload, size_t len, unsigned int flags);

/*
 * Publishes an event that asks for replies, and sets *request to a number that is new to this
 * handle. vine_next() gives each reply as VINE_REPLY with that number, or VINE_NO_RESPONDERS if
 * nobody subscribes. A subscriber need not reply, so the caller decides how long to wait.
 */
int vine_request(struct vine *vine, const char *topic, const struct vine_attr *attrs,
		 size_t n_attrs, const void *payload, size_t len, unsigned int flags,
		 uint64_t *request);

/*
 * Sends a reply to the client that made the request. reply_to is the event's, or a copy of it. Any
 * handle in the cluster may use it, any number of times. Neither this nor vine_request() takes
 * VINE_UNPACED.
 */
int vine_reply(struct vine *vine, const char *reply_to, const struct vine_attr *attrs,
	       size_t n_attrs, const void *payload, size_t len, unsigned int flags);

/* How many of this handle's events the daemon has acknowledged, summed over all connections. */
uint64_t vine_acknowledged(const struct vine *vine);

/*
 * Asks for a topic, a feed or a pattern with the wildcards + and #, without waiting:
 * VINE_SUBSCRIBED or VINE_REFUSED follows. The filter is NULL, or predicates on attributes such as
 * "country=CH,temp>30"; a malformed one fails with -EINVAL, and vine_error() gives the offset.
 * Asking twice changes nothing, and an event that several subscriptions match arrives once.
 */
int vine_subscribe(struct vine *vine, const char *pattern, const char *filter);

/*
 * Takes the strings given to vine_subscribe(). Events that are already on their way still arrive.
 */
int vine_unsubscribe(struct vine *vine, const char *pattern, const char *filter);

/*
 * Joins the queue group of that name on a topic or wildcard. Each event goes to one member in the
 * cluster. Those that vine_next() has not returned when the member leaves or dies go to another.
 */
int vine_subscribe_queue(struct vine *vine, const char *pattern, const char *queue);
int vine_unsubscribe_queue(struct vine *vine, const char *pattern, const char *queue);

/*
 * Sends what VINE_MORE held back, as vine_next() does when it runs out of events, and waits until
 * the daemon holds every event published so far and every subscription is live. It keeps what
 * arrives meanwhile, and fails with -ENOBUFS once 64 MiB wait for vine_next().
 */
int vine_flush(struct vine *vine, int timeout_ms);

/* Later versions may add kinds. Ignore those that you do not know. */
enum vine_kind {
	VINE_EVENT = 1,	    /* topic, origin, epoch, seq, attrs, payload */
	VINE_GAP,	    /* topic, origin, epoch, lost: that many are missing at this point */
	VINE_SUBSCRIBED,    /* topic, filter: what is published from now on arrives */
	VINE_REFUSED,	    /* topic, filter, message: the subscription is dropped */
	VINE_DISCONNECTED,  /* message. Gaps of unknown size follow, except for queue groups */
	VINE_RECONNECTED,   /* VINE_SUBSCRIBED follows again for each subscription */
	VINE_REPLY,	    /* request, origin, attrs, payload */
	VINE_NO_RESPONDERS, /* request */
};

#define VINE_LOST_UNKNOWN UINT64_MAX

/* Owned by the handle. Later versions may add members at the end. */
struct vine_event {
	enum vine_kind kind;
	const char *topic;  /* the pattern, in a notice or gap that is about a whole subscription */
	const char *origin; /* the publisher's node; NULL in such a gap */
	uint64_t epoch;	    /* new at each start of that node */
	uint64_t seq;	    /* from 1, for each topic, origin and epoch */
	const struct vine_attr *attrs;
	size_t n_attrs;
	const void *payload; /* not terminated */
	size_t len;
	uint64_t lost;
	const char *message;
	const char *filter; /* as given to vine_subscribe() */
	const char *queue;  /* of an event or notice that is for a member of that group, or NULL */
	const char *reply_to; /* of an event that is a request: for vine_reply(). Else NULL. */
	uint64_t request;
};

/* Returns 0 and the next event or notice, which stays valid until the next vine_next(). */
int vine_next(struct vine *vine, const struct vine_event **event, int timeout_ms);

/*
 * Asks the daemon for a report in JSON, which the caller frees. `what` is "status", "peers",
 * "setup", "trace" with a topic, or "routes" with a topic or NULL for all. Events that arrive
 * meanwhile are kept, as in vine_flush().
 */
int vine_query(struct vine *vine, const char *what, const char *topic, char **json, int timeout_ms);

#ifdef __cplusplus
}
#endif

#endif
