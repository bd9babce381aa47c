// SPDX-License-Identifier: BSD-2-Clause
/* vine-bench-events: one publisher and its subscribers in one thread, and so on one clock. */
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/rng.h"
#include "bench/events/client.h"

#define MAX_CLIENTS 33
#define MAX_GUESTS 64
#define BURST 1000
#define MAX_SAMPLES (1 << 20)
#define NS_PER_S (1000 * SEC)
#define STALL_NS (10 * NS_PER_S)

/* At a set rate, what falls due within this time goes in one write. */
#define PACE_NS 100000

static const char help[] =
	"Usage: vine-bench-events [OPTION]... PUBLISHER SUBSCRIBER...\n"
	"Publishes for a while, checks every byte that arrives, and prints the figures as JSON.\n"
	"A client is given by its daemon's run directory, or for a broker by its network\n"
	"namespace, where - is this one.\n"
	"\n"
	"  --protocol NAME     vine, nats, redis or mqtt (vine)\n"
	"  --server ADDR:PORT  the broker\n"
	"  --tls               speak TLS to it\n"
	"  --size BYTES        of an event, from 16 (128)\n"
	"  --window N          events that may be on their way (8192)\n"
	"  --rate N            events a second (as many as arrive)\n"
	"  --warm-up MS, --duration MS  before measuring (200), and measured (1000)\n"
	"  --core N            also report that core's busy time\n"
	"  --guest PID         less the time of this process, which runs there too; repeatable\n"
	"  --help, --version\n"
	"\n"
	"Example:\n"
	"  vine-bench-events --protocol nats --server 192.0.2.1:4222 - - -\n";

/* How each payload starts. Fixed random bytes follow. */
struct stamp {
	u64 seq;
	u64 sent_ns;
};

static struct scenario scenario = { .protocol = "vine", .size = 128 };
static u64 window = 8192, rate, warm_up_ms = 200, duration_ms = 1000, core = NEVER;

static struct client *clients[MAX_CLIENTS]; /* the publisher first */
static int n_clients, epoll_fd;
static clockid_t guests[MAX_GUESTS];
static int n_guests;
static u8 *payload;
static u64 sent, started_ns;
static u64 samples[MAX_SAMPLES], n_samples, sample_every = 1;

static void on_event(struct client *client, const u8 *bytes)
{
	struct stamp stamp;

	memcpy(&stamp, bytes, sizeof(stamp));
	if (stamp.seq != client->received++ ||
	    memcmp(bytes + sizeof(stamp), payload + sizeof(stamp), scenario.size - sizeof(stamp)) !=
		    0)
		die("event %ju is missing or altered", (uintmax_t)client->received - 1);
	if (rate && stamp.seq % sample_every == 0 && n_samples < MAX_SAMPLES)
		samples[n_samples++] = host_now_ns() - stamp.sent_ns;
}

static u64 at_slowest(void)
{
	u64 least = sent;

	for (int i = 1; i < n_clients; i++)
		least = MIN(least, clients[i]->received);
	return least;
}

static u64 deliveries(void)
{
	u64 total = 0;

	for (int i = 1; i < n_clients; i++)
		total += clients[i]->received;
	return total;
}

static void watch(int op, int index, u32 events)
{
	struct epoll_event event = { events, { .u32 = (u32)index } };

	if (epoll_ctl(epoll_fd, op, clients[index]->fd, &event))
		die("cannot poll a client");
}

static void poll_client(int index)
{
	struct client *client = clients[index];
	bool was_blocked = client->blocked;

	client->ops->poll(client, on_event);
	if (client->blocked != was_blocked)
		watch(EPOLL_CTL_MOD, index, client->blocked ? EPOLLOUT : EPOLLIN);
}

/* Returns how long nothing more can be published, unless events arrive. */
static u64 publish(u64 now_ns)
{
	u64 due = rate ? 1 + (u64)((double)(now_ns - started_ns) * (double)rate / NS_PER_S) : NEVER;
	u64 room = at_slowest() + window - sent, before = sent;
	u64 end = MIN(due, sent + MIN(room, BURST));

	/* A few at a time would only make small writes. */
	if (!rate && room < MIN(BURST, (window + 3) / 4))
		return STALL_NS;
	for (; sent < end; sent++) {
		memcpy(payload, &(struct stamp){ sent, now_ns }, sizeof(struct stamp));
		if (!clients[0]->ops->publish(clients[0], payload))
			break;
	}
	if (sent > before)
		poll_client(0);
	if (rate && sent >= due)
		return MAX(NS_PER_S / rate, PACE_NS);
	return sent > before ? 0 : STALL_NS;
}

static void await(u64 timeout_ns)
{
	struct timespec timeout = { (time_t)(timeout_ns / NS_PER_S),
				    (long)(timeout_ns % NS_PER_S) };
	struct epoll_event ready[MAX_CLIENTS];
	int n = epoll_pwait2(epoll_fd, ready, MAX_CLIENTS, &timeout, NULL);

	if (!n && timeout_ns == STALL_NS)
		die("%ju events never arrived", (uintmax_t)(sent - at_slowest()));
	for (int i = 0; i < n; i++)
		poll_client((int)ready[i].data.u32);
}

static void run_for(u64 ms)
{
	u64 end_ns = host_now_ns() + ms * MSEC * 1000;

	for (u64 now_ns; (now_ns = host_now_ns()) < end_ns;)
		await(publish(now_ns));
}

static void drain(void)
{
	while (at_slowest() < sent)
		await(STALL_NS);
}

static int compare_samples(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

static double percentile_us(unsigned int percent)
{
	u64 place = n_samples * percent / 100;

	return (double)samples[place] / 1000;
}

static u64 charged_ns(void)
{
	u64 busy_ns = host_busy_ns(core);

	for (int i = 0; i < n_guests; i++)
		busy_ns -= clock_read_us(guests[i]) * 1000;
	return busy_ns;
}

/* It starts and ends with nothing on its way, so every delivery is paid for in between. */
static void measure(void)
{
	u64 before, busy_ns, elapsed_ns;
	double delivered;

	busy_ns = core == NEVER ? 0 : charged_ns();
	before = deliveries();
	n_samples = 0;
	elapsed_ns = host_now_ns();
	started_ns = elapsed_ns - (rate ? sent * NS_PER_S / rate : 0);
	run_for(duration_ms);
	drain();
	elapsed_ns = host_now_ns() - elapsed_ns;
	delivered = (double)(deliveries() - before);
	printf("{\"deliveries_per_s\": %.0f", delivered * NS_PER_S / (double)elapsed_ns);
	if (core != NEVER)
		printf(", \"deliveries_per_cpu_s\": %.0f",
		       delivered * NS_PER_S / (double)(charged_ns() - busy_ns));
	qsort(samples, n_samples, sizeof(*samples), compare_samples);
	if (n_samples)
		printf(", \"p50_us\": %.2f, \"p99_us\": %.2f", percentile_us(50),
		       percentile_us(99));
	puts("}");
}

static void add_guest(u64 pid)
{
	if (n_guests == MAX_GUESTS || clock_getcpuclockid((pid_t)pid, &guests[n_guests++]))
		die("no process %ju, or more than %d guests", (uintmax_t)pid, MAX_GUESTS);
}

static void read_flags(int argc, char **argv)
{
	static const struct option options[] = {
		{ "protocol", 1, NULL, 'p' },
		{ "server", 1, NULL, 'S' },
		{ "tls", 0, NULL, 't' },
		{ "size", 1, NULL, 's' },
		{ "window", 1, NULL, 'w' },
		{ "rate", 1, NULL, 'r' },
		{ "warm-up", 1, NULL, 'u' },
		{ "duration", 1, NULL, 'd' },
		{ "core", 1, NULL, 'c' },
		{ "guest", 1, NULL, 'g' },
		HOST_OPTIONS,
	};

	for (int c; (c = host_option(argc, argv, options, help));) {
		if (c == 'p')
			scenario.protocol = optarg;
		else if (c == 'S')
			scenario.server = optarg;
		else if (c == 't')
			scenario.tls = true;
		else if (c == 's')
			scenario.size = host_number(optarg, sizeof(struct stamp), VINE_MAX_PAYLOAD);
		else if (c == 'w')
			window = host_number(optarg, 1, UINT32_MAX);
		else if (c == 'r')
			rate = host_number(optarg, 1, NS_PER_S);
		else if (c == 'g')
			add_guest(host_number(optarg, 1, INT_MAX));
		else if (c == 'c')
			core = host_number(optarg, 0, UINT16_MAX);
		else
			*(c == 'u' ? &warm_up_ms : &duration_ms) = host_number(optarg, 1, 60000);
	}
	n_clients = argc - optind;
	if (n_clients < 2 || n_clients > MAX_CLIENTS)
		die("give a publisher and 1 to %d subscribers; see --help", MAX_CLIENTS - 1);
}

int main(int argc, char **argv)
{
	struct rng rng = { 1 };

	read_flags(argc, argv);
	snprintf(scenario.topic, sizeof(scenario.topic), "%x", getpid());
	payload = xmalloc(scenario.size);
	for (size_t i = 0; i < scenario.size; i++)
		payload[i] = (u8)rng_next(&rng);
	sample_every += rate / 10000;
	prctl(PR_SET_TIMERSLACK, 1);
	epoll_fd = epoll_create1(0);
	for (int i = 0; i < n_clients; i++) {
		clients[i] = (strcmp(scenario.protocol, "vine") ? &broker_ops : &grapevine_ops)
				     ->open(&scenario, argv[optind + i], i > 0);
		watch(EPOLL_CTL_ADD, i, EPOLLIN);
	}
	started_ns = host_now_ns();
	run_for(warm_up_ms);
	drain();
	measure();
	return 0;
}
