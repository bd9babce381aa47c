/* SPDX-License-Identifier: BSD-2-Clause */
/* A publisher or subscriber, of Grapevine or of a rival. Subscribers give events to the tally. */
#ifndef BENCH_EVENTS_CLIENT_H
#define BENCH_EVENTS_CLIENT_H

#include "bench/host.h"

#define MAX_CLIENTS 33
#define PUBLISHER 0 /* its index */
#define PATIENCE_MS 20000
#define NS_PER_S (1000 * SEC)

struct scenario {
	const char *protocol;
	const char *server; /* the address of a broker, or of ZeroMQ's publisher */
	const char *config; /* the file of Cyclone DDS */
	bool tls, curve;
	bool requests, queue; /* the subscriber replies, as a member of a queue group */
	char topic[16];
	size_t size;   /* of every event */
	char **places; /* by index: a run directory for Grapevine, and else a namespace or "-" */
	int n_clients;
};

struct bench_client {
	int index;
	int fd;	      /* readable when poll() has work, or -1 if the library's threads do all */
	bool blocked; /* a publisher has bytes that it could not send */
	u64 received, reported;
};

struct client_ops {
	struct bench_client *(*open)(const struct scenario *scenario, int index);

	/* Waits for what open() asked for, so that all clients wait at once. It may be NULL. */
	void (*confirm)(struct bench_client *client);

	/* Without a broker, waits until the publisher knows all subscribers. Else it is NULL. */
	void (*meet)(struct bench_client *publisher);

	/* Queues one event, or returns false for lack of room. */
	bool (*publish)(struct bench_client *client, const u8 *payload);

	/* Sends what is queued, and tallies the events that have come. It does not block. */
	void (*poll)(struct bench_client *client);
};

extern const struct client_ops grapevine_ops, broker_ops, requests_ops, zeromq_ops, cyclone_ops;

#endif
