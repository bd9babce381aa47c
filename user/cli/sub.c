// SPDX-License-Identifier: BSD-2-Clause
/* vine sub: writes the events of some topics to stdout, and what goes missing to stderr. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/filter.h"
#include "base/log.h"
#include "base/parse.h"
#include "base/topic.h"
#include "base/utf8.h"
#include "cli/cli.h"
#include "cli/sub_json.h"

/* After a signal: how long to print what has arrived already, and to wait for a stuck stdout. */
#define LAST_EVENTS_US (200 * MSEC)
#define STUCK_STDOUT_S 2

#define EVENTS_PER_CLOCK_READ 64

struct sub {
	struct cli *cli;
	const char *where;
	u64 deadline_us;

	size_t n_topics, n_live;
	u64 received;
	bool subscribed; /* at least once */
	bool lost;
	bool reader_gone;
};

static volatile sig_atomic_t stopping;

static void on_signal(int signal_number)
{
	static const char stuck[] =
		"vine: error: stdout takes no more, so some events are unwritten\n";

	if (signal_number == SIGALRM) {
		(void)!write(STDERR_FILENO, stuck, sizeof(stuck) - 1);
		_exit(CLI_FAILED);
	}
	if (!stopping)
		alarm(STUCK_STDOUT_S);
	stopping = 1;
}

/* SA_RESTART lets an interrupted write go on, so that no event is cut short. */
static void catch_signals(void)
{
	struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESTART };

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	sigaction(SIGALRM, &action, NULL);
}

static void print_event(struct sub *sub, const struct vine_event *event)
{
	sub->received++;
	if (sub->cli->json)
		sub_json_print(event);
	else
		fwrite_unlocked(event->payload, 1, event->len, stdout);
	if (!sub->cli->json && !sub->cli->raw)
		putchar_unlocked('\n');

	/*
	 * The daemon counts a job as done. If it died in stdout's buffer, no member would redo it.
	 */
	if (event->queue)
		fflush_unlocked(stdout);
}

static void print_gap(struct sub *sub, const struct vine_event *gap)
{
	sub->lost = true;
	if (sub->cli->json)
		sub_json_print(gap);
	fflush(stdout);
	cli_log_gap(gap);
}

static int handle(struct sub *sub, const struct vine_event *event)
{
	switch (event->kind) {
	case VINE_EVENT:
		print_event(sub, event);
		break;
	case VINE_GAP:
		print_gap(sub, event);
		break;
	case VINE_SUBSCRIBED:
		if (++sub->n_live >= sub->n_topics)
			cli_log_subscribed(&sub->subscribed);
		break;
	case VINE_REFUSED:
		return cli_refused(event);
	default:
		if (event->kind == VINE_DISCONNECTED)
			sub->n_live = 0;
		cli_log_connection(event);
	}
	return CLI_DONE;
}

/*
 * Waits for the daemon, or for stdout's reader to go. Signals are blocked except inside ppoll(), or
 * one that came just after the test of `stopping` would be missed.
 */
static void await(struct sub *sub)
{
	struct pollfd fds[] = { { vine_fd(sub->cli->vine), POLLIN, 0 }, { STDOUT_FILENO, 0, 0 } };
	int ms = cli_ms_until(sub->deadline_us);
	struct timespec wait = { ms / 1000, ms % 1000 * 1000000L };
	sigset_t all, before;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &before);
	if (!stopping)
		ppoll(fds, ARRAY_SIZE(fds), ms < 0 ? NULL : &wait, &before);
	sigprocmask(SIG_SETMASK, &before, NULL);
	sub->reader_gone = fds[1].revents;
}

static bool out_of_time(struct sub *sub)
{
	u64 now_us = clock_now_us();

	if (stopping)
		sub->deadline_us = MIN(sub->deadline_us, now_us + LAST_EVENTS_US);
	return now_us >= sub->deadline_us;
}

static int timed_out(const struct sub *sub)
{
	if (stopping || (sub->subscribed && !sub->cli->count))
		return CLI_DONE;
	if (sub->subscribed)
		log_error("timed out after %" PRIu64 " of %" PRIu64 " events", sub->received,
			  sub->cli->count);
	else
		log_error("timed out before the subscription was live; check vine peers");
	return CLI_FAILED;
}

static int receive(struct sub *sub)
{
	u64 count = sub->cli->count;

	while ((!count || sub->received < count) && !ferror_unlocked(stdout) && !sub->reader_gone) {
		const struct vine_event *event;
		bool was_stopping = stopping;
		int err = vine_next(sub->cli->vine, &event, 0);

		if (err && err != -EAGAIN)
			return cli_failed(sub->cli);
		if (event && handle(sub, event))
			return CLI_FAILED;
		if (event && (sub->received % EVENTS_PER_CLOCK_READ || sub->received == count))
			continue;
		if (out_of_time(sub))
			return timed_out(sub);
		if (event)
			continue;
		if (was_stopping || fflush(stdout))
			break;
		await(sub);
	}
	return CLI_DONE;
}

static int compare_strings(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

/*
 * The column, from 0, at which the byte at `position` shows after utf8_make_plain(). That leaves
 * one character for each character or invalid byte.
 */
static int column_of(const char *text, size_t position)
{
	int column = 0;
	u32 c;

	for (size_t at = 0, n; at < position; at += MAX(n, 1), column++)
		n = utf8_decode(text + at, position - at, &c);
	return column;
}

static int take_filter(struct sub *sub, const char *text)
{
	struct filter_error error;
	struct filter *filter;
	char *plain;

	if (sub->where)
		return cli_usage(sub->cli, "give --where once, with commas between the predicates");
	sub->where = text;
	filter = filter_parse(text, &error);
	if (filter) {
		free(filter);
		return CLI_DONE;
	}
	cli_usage(sub->cli, "--where, column %d: %s", column_of(text, error.position) + 1,
		  error.reason);
	plain = utf8_make_plain(xstrdup(text));
	fprintf(stderr, "  %s\n  %*s^\n", plain, column_of(text, error.position), "");
	free(plain);
	return CLI_USAGE;
}

/* Checks the patterns in the operands, and removes duplicates. */
static int check_topics(struct sub *sub)
{
	static char *everything[] = { "#" };
	struct cli *cli = sub->cli;

	if (!cli->argc && !sub->where)
		return cli_usage(cli, "name a topic, or '#' in quotes for all");
	if (!cli->argc) {
		cli->argv = everything;
		cli->argc = 1;
	}
	qsort(cli->argv, (size_t)cli->argc, sizeof(*cli->argv), compare_strings);
	for (int i = 0; i < cli->argc; i++) {
		if (cli_check_topic(cli, cli->argv[i], topic_check_pattern) ||
		    cli_check_queue(cli, cli->argv[i]))
			return CLI_USAGE;
		if (!i || strcmp(cli->argv[i], cli->argv[sub->n_topics - 1]) != 0)
			cli->argv[sub->n_topics++] = cli->argv[i];
	}
	return sub->n_topics > VINE_MAX_SUBSCRIPTIONS ? cli_usage(cli, SUBSCRIPTIONS_TOO_MANY)
						      : CLI_DONE;
}

static int parse(struct sub *sub)
{
	struct cli *cli = sub->cli;
	u64 timeout_us = NEVER;
	int option;

	while ((option = cli_option(cli))) {
		if (option == 'w' && take_filter(sub, optarg))
			return CLI_USAGE;
		if (option == 'T' && !parse_duration(optarg, &timeout_us))
			return cli_usage(
				cli, "--timeout takes a time like 500ms, 10s or 2m, not \"%.64s\"",
				optarg);
	}
	if (cli->json && cli->raw)
		return cli_usage(cli, "give --json or --raw, not both");
	if (sub->where && cli->queue)
		return cli_usage(cli, "a queue group takes no filter: give --where or --queue");
	sub->deadline_us = cli_deadline(timeout_us);
	return check_topics(sub);
}

static int run(struct cli *cli)
{
	static char output[256 * KIB];
	struct sub sub = { .cli = cli };
	int status = parse(&sub);
	int left_ms = cli_ms_until(sub.deadline_us);

	if (status)
		return status;
	if (cli_connect(cli, left_ms < 0 ? CLI_PATIENCE_MS : MIN(left_ms, CLI_PATIENCE_MS)))
		return CLI_FAILED;
	catch_signals();
	for (size_t i = 0; i < sub.n_topics; i++) {
		if (cli_subscribe(cli, cli->argv[i], sub.where))
			return CLI_FAILED;
	}
	setvbuf(stdout, output, _IOFBF, sizeof(output));
	status = receive(&sub);
	return cli_close_stdout() || status || sub.lost ? CLI_FAILED : CLI_DONE;
}

static const struct option options[] = {
	CLI_OPTION_COUNT,
	{ "timeout", required_argument, NULL, 'T' }, /* unlike CLI_OPTION_TIMEOUT, it may be 0 */
	{ "where", required_argument, NULL, 'w' },
	CLI_OPTION_JSON,
	CLI_OPTION_QUEUE,
	CLI_OPTION_RAW,
	CLI_COMMON_OPTIONS,
};

const struct command command_sub = {
	.name = "sub",
	.summary = "print the events of some topics",
	.help = "Usage: vine sub PATTERN... [--where FILTER] [OPTION]...\n"
		"Print each event's payload and a newline. What is published after the line\n"
		"\"subscribed\" on stderr arrives, or is reported lost, with exit status 1.\n"
		"\n"
		"A pattern is a topic, in which + stands for one level and a last # for any number.\n"
		"A filter is predicates on attributes, joined by commas, which must all hold:\n"
		"= != < <= > >=, ^= (starts with) and ~= (contains). A decimal number compares as\n"
		"a number; any other value, and one in double quotes, compares as bytes.\n"
		"\n"
		"  --where FILTER only the events that match; with no pattern, on #\n"
		"  --queue GROUP  each event goes to one member of the group in the whole cluster\n"
		"  --count N      stop after N events\n"
		"  --timeout DUR  stop after 500ms, 10s, 2m...; a failure if --count is not reached\n"
		"  --json         a line of JSON for each event and each gap\n"
		"  --raw          the payload alone, with no newline\n"
		"  --run-dir DIR  where the daemon's socket is\n"
		"\n"
		"Examples:\n"
		"  vine sub prices/eur/bid prices/eur/ask --json\n"
		"  vine sub @alice\n"
		"  vine sub 'jobs/#' --queue workers\n"
		"  vine sub 'weather/#' --where 'country=CH,temp>30'\n"
		"  vine sub firmware --count 1 --timeout 2m --raw >image.bin\n",
	.options = options,
	.run = run,
};
