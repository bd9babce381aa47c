// SPDX-License-Identifier: BSD-2-Clause
#include "bench/events/tally.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>

#include "base/rng.h"

#define MAX_SAMPLES (1 << 20)

/* A subscriber that never runs dry still reports after so much, to keep the window open. */
#define REPORT_BYTES (16 * KIB)

/* Each has a cache line to itself. */
struct counter {
	_Alignas(64) _Atomic u64 value;
};

struct board {
	struct counter received[MAX_CLIENTS], alarm, n_samples;
	u64 samples_ns[MAX_SAMPLES];
};

static struct board *board;
static int n_clients, alarm_fd;
static size_t size;
static u64 sample_period;
static u8 *pattern;

void tally_start(const struct scenario *scenario, u64 sample_every)
{
	struct rng rng = { 1 };

	n_clients = scenario->n_clients;
	size = scenario->size;
	sample_period = sample_every;
	pattern = xmalloc(size);
	for (size_t i = 0; i < size; i++)
		pattern[i] = (u8)rng_next(&rng);
	board = host_share(sizeof(*board));
	board->alarm.value = NEVER;
	alarm_fd = eventfd(0, EFD_NONBLOCK);
	if (alarm_fd < 0)
		die("cannot make an eventfd");
}

const u8 *tally_payload(u64 seq, u64 now_ns)
{
	memcpy(pattern, &(struct stamp){ seq, now_ns }, sizeof(struct stamp));
	return pattern;
}

void tally_event(struct bench_client *client, const u8 *payload)
{
	struct stamp stamp;

	memcpy(&stamp, payload, sizeof(stamp));
	if (stamp.seq != client->received++ ||
	    memcmp(payload + sizeof(stamp), pattern + sizeof(stamp), size - sizeof(stamp)) != 0)
		die("event %ju is missing or altered", (uintmax_t)client->received - 1);
	if (sample_period && stamp.seq % sample_period == 0) {
		u64 latency_ns = host_now_ns() - stamp.sent_ns, slot = board->n_samples.value++;

		if (slot < MAX_SAMPLES)
			board->samples_ns[slot] = latency_ns;
	}
	if ((client->received - client->reported) * size >= REPORT_BYTES)
		tally_report(client);
}

/*
 * A subscriber stores its count and then reads the alarm, and the publisher does the reverse. All
 * are sequentially consistent, so one of the two sees that the alarm is due.
 */
void tally_report(struct bench_client *client)
{
	u64 before = client->reported, alarm;

	if (client->received == before)
		return;
	client->reported = client->received;
	board->received[client->index].value = client->received;
	alarm = board->alarm.value;
	if (before < alarm && alarm <= client->received && tally_at_slowest() >= alarm)
		eventfd_write(alarm_fd, 1);
}

bool tally_set_alarm(u64 received)
{
	board->alarm.value = received;
	return received == NEVER || tally_at_slowest() < received;
}

int tally_alarm_fd(void)
{
	return alarm_fd;
}

u64 tally_at_slowest(void)
{
	u64 least = NEVER;

	for (int i = PUBLISHER + 1; i < n_clients; i++) {
		u64 received = board->received[i].value;

		least = MIN(least, received);
	}
	return least;
}

u64 tally_deliveries(void)
{
	u64 total = 0;

	for (int i = PUBLISHER + 1; i < n_clients; i++)
		total += board->received[i].value;
	return total;
}

static u64 n_samples(void)
{
	return MIN(board->n_samples.value, MAX_SAMPLES);
}

static int compare_samples(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

void tally_forget_latencies(void)
{
	board->n_samples.value = 0;
}

bool tally_sort_latencies(void)
{
	qsort(board->samples_ns, n_samples(), sizeof(*board->samples_ns), compare_samples);
	return n_samples();
}

double tally_latency_us(unsigned int percentile)
{
	u64 rank = n_samples() * percentile / 100;

	return (double)board->samples_ns[rank] / 1000;
}
