// SPDX-License-Identifier: BSD-2-Clause
/* vine-bench-topics: events on any number of topics to one wildcard, all on one host's clock. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "bench/host.h"
#include "client/vine.h"

#define MAX_PUBLISHERS 32
#define MAX_SIZE 65536
#define BURST 1000
#define SAMPLES 201
#define PATIENCE_MS 60000

static const char help[] =
	"Usage: vine-bench-topics [OPTION]... SUBSCRIBER PUBLISHER...\n"
	"Publishes to a subscriber of dev/#, checks that each event arrives once and in order with\n"
	"no gap, and prints the figures as JSON. A client is given by its daemon's run directory.\n"
	"\n"
	"  --events N    from all publishers together (1000000)\n"
	"  --topics N    that each publisher takes in turn (a new one for every event)\n"
	"  --size BYTES  of an event, from 16 (128)\n"
	"  --latency     time single events on new topics, and new subscriptions, instead\n"
	"  --help, --version\n"
	"\n"
	"Example:\n"
	"  vine-bench-topics --events 100000 /run/vine/a /run/vine/b\n";

/* How each payload starts. */
struct topic_stamp {
	u64 publisher;
	u64 seq;
};

static u64 n_events = 1000000, n_topics = UINT64_MAX, size = 128;
static bool latency;

static struct vine *subscriber;
static struct publisher {
	struct vine *vine;
	u64 sent, received, due;
} publishers[MAX_PUBLISHERS];
static size_t n_publishers;
static char prefix[32];

static void check(struct vine *vine, int err)
{
	if (err)
		die("%s", vine_error(vine));
}

static struct vine *connect_to(const char *run_dir)
{
	struct vine *vine = vine_new();

	if (!vine)
		die("out of memory");
	check(vine, vine_connect(vine, run_dir, PATIENCE_MS));
	return vine;
}

/* Returns false if the daemon takes no more for now. */
static bool publish(struct publisher *p, unsigned int flags)
{
	static u8 payload[MAX_SIZE];
	struct topic_stamp stamp = { (u64)(p - publishers), p->sent };
	static char topic[VINE_MAX_TOPIC + 1];
	static u64 named = UINT64_MAX;
	u64 number = p->sent % n_topics * n_publishers + stamp.publisher;
	int err;

	if (number != named)
		snprintf(topic, sizeof(topic), "%s%ju/state", prefix, (uintmax_t)number);
	named = number;
	memcpy(payload, &stamp, sizeof(stamp));
	err = vine_publish(p->vine, topic, payload, size, flags);
	if (err != -EAGAIN)
		check(p->vine, err);
	p->sent += !err;
	return !err;
}

/* The last events of an earlier run may still come, if it ended a moment before we subscribed. */
static bool is_foreign(const struct vine_event *event)
{
	return event->kind == VINE_EVENT && strncmp(event->topic, prefix, strlen(prefix)) != 0;
}

static void receive(void)
{
	const struct vine_event *event;
	struct topic_stamp stamp;
	u64 due;

	do
		check(subscriber, vine_next(subscriber, &event, PATIENCE_MS));
	while (is_foreign(event));
	if (event->kind == VINE_SUBSCRIBED)
		return;
	if (event->kind == VINE_GAP)
		die("a gap of %jd events (-1 is unknown) from %s", (intmax_t)event->lost,
		    event->origin ? event->origin : "any node");
	if (event->kind != VINE_EVENT)
		die("%s", event->message ? event->message : "a notice came in place of an event");
	if (event->len != size)
		die("an event has %zu bytes", event->len);
	memcpy(&stamp, event->payload, sizeof(stamp));
	if (stamp.publisher >= n_publishers)
		die("the event on %s is altered", event->topic);
	due = publishers[stamp.publisher].received++;
	if (stamp.seq != due)
		die("event %ju came from %s where %ju was due", (uintmax_t)stamp.seq, event->origin,
		    (uintmax_t)due);
}

/* Returns whether it did anything. */
static bool feed(struct publisher *p)
{
	const struct vine_event *event;
	u64 before = p->sent;

	while (p->sent < MIN(p->due, before + BURST) && publish(p, VINE_MORE | VINE_NONBLOCK))
		;

	/* This writes what is left, and reads the daemon's replies. */
	if (vine_next(p->vine, &event, 0) != -EAGAIN)
		die("a publisher has lost its daemon");
	return p->sent > before;
}

static _Noreturn void feed_all(void)
{
	struct pollfd fds[MAX_PUBLISHERS];

	for (size_t i = 0; i < n_publishers; i++) {
		publishers[i].due = (n_events + i) / n_publishers;
		fds[i] = (struct pollfd){ vine_fd(publishers[i].vine), POLLIN, 0 };
	}
	for (;;) {
		bool busy = false;

		for (size_t i = 0; i < n_publishers; i++)
			busy |= feed(&publishers[i]);
		if (!busy)
			poll(fds, n_publishers, -1);
	}
}

/* The publishers get a process of their own. A subscriber that fed them too would read slowly. */
static void measure_rate(void)
{
	u64 start_ns = host_now_ns();
	double seconds;

	if (!host_fork())
		feed_all();
	for (u64 received = 0; received < n_events; received++)
		receive();
	seconds = (double)(host_now_ns() - start_ns) / 1e9;
	printf("{\"seconds\": %.4f, \"events_per_s\": %.0f}\n", seconds,
	       (double)n_events / seconds);
}

static int compare_samples(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

/* Each sample is taken from rest. */
static double median_us(void (*sample)(size_t i))
{
	u64 samples[SAMPLES], middle;

	for (size_t i = 0; i < SAMPLES; i++) {
		usleep(10000);
		samples[i] = host_now_ns();
		sample(i);
		samples[i] = host_now_ns() - samples[i];
	}
	qsort(samples, SAMPLES, sizeof(*samples), compare_samples);
	middle = samples[SAMPLES / 2];
	return (double)middle / 1000;
}

static void first_event(size_t i)
{
	struct publisher *p = &publishers[i % n_publishers];

	publish(p, 0);
	while (p->received < p->sent)
		receive();
}

static void new_subscription(size_t i)
{
	char topic[VINE_MAX_TOPIC + 1];

	snprintf(topic, sizeof(topic), "new/%s%zu", prefix, i);
	check(subscriber, vine_subscribe(subscriber, topic, NULL));
	receive();
}

static void measure_latency(void)
{
	printf("{\"first_event_us\": %.0f", median_us(first_event));
	printf(", \"subscribe_us\": %.0f}\n", median_us(new_subscription));
}

static void read_flags(int argc, char **argv)
{
	static const struct option options[] = {
		{ "events", 1, NULL, 'e' },
		{ "topics", 1, NULL, 't' },
		{ "size", 1, NULL, 's' },
		{ "latency", 0, NULL, 'l' },
		HOST_OPTIONS,
	};

	for (int c; (c = host_option(argc, argv, options, help));) {
		if (c == 'l')
			latency = true;
		else if (c == 's')
			size = host_number(optarg, sizeof(struct topic_stamp), MAX_SIZE);
		else
			*(c == 'e' ? &n_events : &n_topics) = host_number(optarg, 1, UINT32_MAX);
	}
	if (argc - optind < 2 || argc - optind > 1 + MAX_PUBLISHERS)
		die("give a subscriber and 1 to %d publishers; see --help", MAX_PUBLISHERS);
	n_publishers = (size_t)(argc - optind - 1);
}

int main(int argc, char **argv)
{
	read_flags(argc, argv);
	snprintf(prefix, sizeof(prefix), "dev/%x.", getpid());
	subscriber = connect_to(argv[optind]);
	for (size_t i = 0; i < n_publishers; i++)
		publishers[i].vine = connect_to(argv[optind + 1 + i]);
	check(subscriber, vine_subscribe(subscriber, "dev/#", NULL));
	receive();
	(latency ? measure_latency : measure_rate)();
	return 0;
}
