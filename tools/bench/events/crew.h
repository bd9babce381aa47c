/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Drives the clients of a run: all in the caller's thread, or each subscriber in a process of its
 * own. Whoever has no work sleeps in epoll. A subscriber's failure ends the program.
 */
#ifndef BENCH_EVENTS_CREW_H
#define BENCH_EVENTS_CREW_H

#include "bench/events/client.h"

/* Returns when an event that is published would reach every subscriber. */
void crew_start(const struct scenario *scenario, const struct client_ops *ops, bool processes);
void crew_stop(void);

/* Queues one event, or returns false for lack of room. */
bool crew_publish(const u8 *payload);
void crew_flush(void);

/*
 * Waits until a client of this process has work, and does it, or until the slowest subscriber has
 * received so many events, which may be NEVER. Returns false if the time ran out with no progress.
 */
bool crew_await(u64 timeout_ns, u64 received);

#endif
