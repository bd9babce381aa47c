/* SPDX-License-Identifier: BSD-2-Clause */
/* A publisher or subscriber, of Grapevine or of a broker. Once open, none of them blocks. */
#ifndef BENCH_EVENTS_CLIENT_H
#define BENCH_EVENTS_CLIENT_H

#include "bench/host.h"

struct scenario {
	const char *protocol;
	const char *server; /* a broker's address */
	bool tls;
	char topic[16];
	size_t size; /* of every event */
};

struct client {
	const struct client_ops *ops;
	int fd;	      /* readable when poll() has work */
	bool blocked; /* a publisher has bytes that it could not send */
	u64 received;
};

typedef void client_event_fn(struct client *client, const u8 *payload);

struct client_ops {
	/* The place is a run directory for Grapevine, and else a namespace or "-". */
	struct client *(*open)(const struct scenario *scenario, const char *place, bool subscribes);

	/* Queues one event, or returns false for lack of room. */
	bool (*publish)(struct client *client, const u8 *payload);

	/* Sends what is queued, and shows the events that have come. */
	void (*poll)(struct client *client, client_event_fn *fn);
};

extern const struct client_ops grapevine_ops, broker_ops;

#endif
