/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Makes the payloads, checks those that arrive, and counts them in memory that all threads and
 * processes of a run share. Only one thread at a time may act for a subscriber.
 */
#ifndef BENCH_EVENTS_TALLY_H
#define BENCH_EVENTS_TALLY_H

#include "bench/events/client.h"

/* How each payload starts. Fixed random bytes follow. */
struct stamp {
	u64 seq;
	u64 sent_ns;
};

/* Comes before any fork. The latency of every so many events is kept, or of none for 0. */
void tally_start(const struct scenario *scenario, u64 sample_every);

/* Valid until the next call. */
const u8 *tally_payload(u64 seq, u64 now_ns);

/* Ends the program unless this is the subscriber's next event, intact. */
void tally_event(struct bench_client *client, const u8 *payload);

/* Lets the publisher see all that the subscriber has received. */
void tally_report(struct bench_client *client);

u64 tally_at_slowest(void);
u64 tally_deliveries(void);

/* An eventfd, which is written to when a report brings the slowest subscriber to the alarm. */
int tally_alarm_fd(void);

/* NEVER turns it off. Returns false if the slowest subscriber has so many events already. */
bool tally_set_alarm(u64 received);

/* These three are for when no event is on its way. Sorting returns whether there are any. */
void tally_forget_latencies(void);
bool tally_sort_latencies(void);
double tally_latency_us(unsigned int percentile);

#endif
