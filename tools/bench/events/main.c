// SPDX-License-Identifier: BSD-2-Clause
/* vine-bench-events: one publisher and its subscribers on one host, and so on one clock. */
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "bench/events/crew.h"
#include "bench/events/tally.h"

#define MAX_GUESTS 64
#define BURST 1000
#define STALL_NS (10 * NS_PER_S)

/* At a set rate, what falls due within this time goes in one write. */
#define PACE_NS 100000

static const char help[] =
	"Usage: vine-bench-events [OPTION]... PUBLISHER SUBSCRIBER...\n"
	"Publishes for a while, checks every byte that arrives, and prints the figures as JSON.\n"
	"A client is given by its daemon's run directory, or for a rival by its network\n"
	"namespace, where - is this one.\n"
	"\n"
	"  --protocol NAME     vine, nats, redis, mqtt, zeromq or dds (vine)\n"
	"  --server ADDR:PORT  the broker, or where ZeroMQ's publisher listens\n"
	"  --tls               speak TLS to the broker\n"
	"  --curve             encrypt ZeroMQ with CURVE\n"
	"  --config FILE       the settings of Cyclone DDS\n"
	"  --processes         give each client a process (one thread drives all)\n"
	"  --requests          time NATS requests to one subscriber, one at a time\n"
	"  --queue             with that subscriber in a queue group\n"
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

static struct scenario scenario = { .protocol = "vine", .size = 128 };
static u64 window = 8192, rate, warm_up_ms = 200, duration_ms = 1000, core = NEVER;
static bool processes;

static clockid_t guests[MAX_GUESTS];
static int n_guests;
static u64 sent, started_ns;

/* Waits for any client's work, or until the slowest subscriber has so many events. */
static void await(u64 timeout_ns, u64 received)
{
	if (!crew_await(timeout_ns, received) && timeout_ns == STALL_NS)
		die("%ju events never arrived", (uintmax_t)(sent - tally_at_slowest()));
}

/* Publishes what is due and fits the window, and then waits until more could be. */
static void step(u64 now_ns)
{
	u64 due = rate ? 1 + (u64)((double)(now_ns - started_ns) * (double)rate / NS_PER_S) : NEVER;
	u64 room = tally_at_slowest() + window - sent, before = sent;
	u64 end = MIN(due, sent + MIN(room, BURST));
	/* A few at a time would only make small writes. */
	u64 least_room = rate ? 1 : MIN(BURST, (window + 3) / 4);

	if (room < least_room) {
		await(STALL_NS, sent + least_room - window);
		return;
	}
	while (sent < end && crew_publish(tally_payload(sent, now_ns)))
		sent++;
	if (sent > before)
		crew_flush();
	if (rate && sent >= due)
		await(MAX(NS_PER_S / rate, PACE_NS), NEVER);
	else
		await(sent > before ? 0 : STALL_NS, NEVER);
}

static void run_for(u64 ms)
{
	u64 end_ns = host_now_ns() + ms * MSEC * 1000;

	for (u64 now_ns; (now_ns = host_now_ns()) < end_ns;)
		step(now_ns);
}

static void drain(void)
{
	while (tally_at_slowest() < sent)
		await(STALL_NS, sent);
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
	before = tally_deliveries();
	tally_forget_latencies();
	elapsed_ns = host_now_ns();
	started_ns = elapsed_ns - (rate ? sent * NS_PER_S / rate : 0);
	run_for(duration_ms);
	drain();
	elapsed_ns = host_now_ns() - elapsed_ns;
	delivered = (double)(tally_deliveries() - before);
	printf("{\"deliveries_per_s\": %.0f", delivered * NS_PER_S / (double)elapsed_ns);
	if (core != NEVER)
		printf(", \"deliveries_per_cpu_s\": %.0f",
		       delivered * NS_PER_S / (double)(charged_ns() - busy_ns));
	if (tally_sort_latencies())
		printf(", \"p50_us\": %.2f, \"p99_us\": %.2f", tally_latency_us(50),
		       tally_latency_us(99));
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
		{ "protocol", 1, NULL, 'p' }, { "server", 1, NULL, 'S' },
		{ "tls", 0, NULL, 't' },      { "curve", 0, NULL, 'C' },
		{ "config", 1, NULL, 'f' },   { "processes", 0, NULL, 'P' },
		{ "size", 1, NULL, 's' },     { "window", 1, NULL, 'w' },
		{ "rate", 1, NULL, 'r' },     { "warm-up", 1, NULL, 'u' },
		{ "duration", 1, NULL, 'd' }, { "core", 1, NULL, 'c' },
		{ "guest", 1, NULL, 'g' },    { "requests", 0, NULL, 'R' },
		{ "queue", 0, NULL, 'q' },    HOST_OPTIONS,
	};

	for (int c; (c = host_option(argc, argv, options, help));) {
		if (c == 'p')
			scenario.protocol = optarg;
		else if (c == 'S')
			scenario.server = optarg;
		else if (c == 't')
			scenario.tls = true;
		else if (c == 'C')
			scenario.curve = true;
		else if (c == 'f')
			scenario.config = optarg;
		else if (c == 'P')
			processes = true;
		else if (c == 'R')
			scenario.requests = true;
		else if (c == 'q')
			scenario.queue = true;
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
	scenario.places = argv + optind;
	scenario.n_clients = argc - optind;
	if (scenario.n_clients < 2 || scenario.n_clients > MAX_CLIENTS)
		die("give a publisher and 1 to %d subscribers; see --help", MAX_CLIENTS - 1);
	if (scenario.requests ? strcmp(scenario.protocol, "nats") != 0 || scenario.n_clients != 2
			      : scenario.queue)
		die("--requests is for nats with one subscriber, and --queue for --requests");
	if (scenario.requests)
		window = 1;
}

/* A flag for encryption that had no effect would pass a plain run off as an encrypted one. */
static const struct client_ops *choose_ops(void)
{
	const struct client_ops *ops = &broker_ops;

	if (!strcmp(scenario.protocol, "vine"))
		ops = &grapevine_ops;
	else if (!strcmp(scenario.protocol, "zeromq"))
		ops = &zeromq_ops;
	else if (!strcmp(scenario.protocol, "dds"))
		ops = &cyclone_ops;
	if ((scenario.tls && ops != &broker_ops) || (scenario.curve && ops != &zeromq_ops))
		die("--tls is for brokers, and --curve for zeromq");
	return scenario.requests ? &requests_ops : ops;
}

int main(int argc, char **argv)
{
	read_flags(argc, argv);
	snprintf(scenario.topic, sizeof(scenario.topic), "%x", getpid());
	prctl(PR_SET_TIMERSLACK, 1);
	signal(SIGPIPE, SIG_IGN); /* it would end a client without a word */
	tally_start(&scenario, rate ? 1 + rate / 10000 : scenario.requests);
	crew_start(&scenario, choose_ops(), processes);
	started_ns = host_now_ns();
	run_for(warm_up_ms);
	drain();
	measure();
	crew_stop();

	/* At exit() OpenSSL would free what the threads of Cyclone DDS still use. */
	_exit(fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS);
}
