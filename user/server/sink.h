/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A sink takes the events of one subscription from delivery. Each server embeds a sink in its
 * subscriptions, and gives delivery that as the cookie. None of the ops may call into delivery.
 */
#ifndef SERVER_SINK_H
#define SERVER_SINK_H

#include <poll.h>

#include "base/record.h"

struct sink {
	const struct sink_ops *ops;
};

/* These match the delivery_ops of the same names. A queue group's member gets one job a call. */
struct sink_ops {
	void (*live)(struct sink *sink);
	void (*deliver)(struct sink *sink, const struct events *events);
	void (*gap)(struct sink *sink, const struct source *source, u64 lost);
	bool (*backlogged)(struct sink *sink); /* never called for a queue group's member */
};

#define BACKLOG_BYTES (8 * MIB)
#define BACKLOG_READ_US (100 * MSEC)
#define BACKLOG_AGE_US SEC

/*
 * Whether publishers should pause for a client. They do if much is queued for it, it has read
 * lately, and the oldest queued byte is recent. So a stopped or slow client holds nobody up. They
 * also do if its socket has room, for then it is the daemon that is behind.
 */
static inline bool is_backlog(int fd, size_t queued_bytes, u64 since_read_us, u64 oldest_age_us)
{
	struct pollfd room = { .fd = fd, .events = POLLOUT };

	if (queued_bytes <= BACKLOG_BYTES)
		return false;
	if (since_read_us <= BACKLOG_READ_US && oldest_age_us < BACKLOG_AGE_US)
		return true;
	return poll(&room, 1, 0) == 1 && room.revents == POLLOUT;
}

#endif
