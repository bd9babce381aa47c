// SPDX-License-Identifier: BSD-2-Clause
#include "cli/cli.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/parse.h"
#include "base/topic.h"
#include "base/utf8.h"

int cli_usage(const struct cli *cli, const char *fmt, ...)
{
	char text[768];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	log_error("%s; see vine %s --help", text, cli->command->name);
	return CLI_USAGE;
}

int cli_at_most(const struct cli *cli, int operands)
{
	if (cli->argc <= operands)
		return CLI_DONE;
	return cli_usage(cli, "unexpected argument \"%.64s\"", cli->argv[operands]);
}

int cli_check_topic(const struct cli *cli, const char *topic, const char *(*check)(const char *))
{
	const char *problem = check(topic);

	if (!problem)
		return CLI_DONE;
	return cli_usage(cli, "\"%.64s%s\": %s", topic, strlen(topic) > 64 ? "..." : "", problem);
}

int cli_check_queue(const struct cli *cli, const char *pattern)
{
	const char *problem = cli->queue ? topic_check_queue(pattern, cli->queue) : NULL;

	return problem ? cli_usage(cli, "--queue: %s", problem) : CLI_DONE;
}

int cli_duration(const struct cli *cli, const char *flag, u64 *us)
{
	if (parse_duration(optarg, us) && *us)
		return CLI_DONE;
	return cli_usage(cli, "%s \"%.64s\": expected a duration such as 500ms, 10s or 2m", flag,
			 optarg);
}

static int bad_option(const struct cli *cli, int option)
{
	const char *word = cli->argv[optind - 1];

	if (option == ':')
		return cli_usage(cli, "%s needs a value", word);
	if (optopt && strncmp(word, "--", 2) != 0)
		return cli_usage(cli,
				 "unknown option -%c (put -- before arguments that start with -)",
				 optopt);
	return cli_usage(cli, optopt ? "%.64s takes no value" : "unknown option %.64s", word);
}

int cli_option(struct cli *cli)
{
	for (;;) {
		int option = getopt_long(cli->argc, cli->argv, ":h", cli->command->options, NULL);

		switch (option) {
		case -1:
			cli->argc -= optind;
			cli->argv += optind;
			return 0;
		case 'R':
			if (!optarg || !*optarg)
				exit(cli_usage(cli, "--run-dir is empty"));
			cli->run_dir = optarg;
			break;
		case 'c':
			if (!parse_uint(optarg, 1, UINT64_MAX, &cli->count))
				exit(cli_usage(cli, "--count takes a number from 1, not \"%.64s\"",
					       optarg));
			break;
		case 'j':
			cli->json = true;
			break;
		case 'q':
			if (cli->queue)
				exit(cli_usage(cli, "give one --queue"));
			cli->queue = optarg;
			break;
		case 'r':
			cli->raw = true;
			break;
		case 't':
			if (cli_duration(cli, "--timeout", &cli->timeout_us))
				exit(CLI_USAGE);
			break;
		case 'h':
			fputs(cli->command->help, stdout);
			exit(cli_close_stdout());
		case 'V':
			printf("vine %s\n", vine_version());
			exit(cli_close_stdout());
		case ':':
		case '?':
			exit(bad_option(cli, option));
		default:
			return option;
		}
	}
}

int cli_failed(const struct cli *cli)
{
	log_error("%s", vine_error(cli->vine));
	return CLI_FAILED;
}

int cli_connect(struct cli *cli, int timeout_ms)
{
	cli->vine = vine_new();
	if (!cli->vine) {
		log_error("out of memory");
		return CLI_FAILED;
	}
	if (vine_connect(cli->vine, cli->run_dir, timeout_ms) || vine_fd(cli->vine) < 0)
		return cli_failed(cli);
	return CLI_DONE;
}

int cli_subscribe(struct cli *cli, const char *pattern, const char *filter)
{
	int err = cli->queue ? vine_subscribe_queue(cli->vine, pattern, cli->queue)
			     : vine_subscribe(cli->vine, pattern, filter);

	return err ? cli_failed(cli) : CLI_DONE;
}

/* EPIPE is no failure: a reader such as head(1) closes the pipe when it has seen enough. */
int cli_close_stdout(void)
{
	if ((!fflush(stdout) && !ferror(stdout)) || errno == EPIPE)
		return CLI_DONE;
	log_error("cannot write to stdout: %s", strerror(errno));
	return CLI_FAILED;
}

void cli_log_connection(const struct vine_event *event)
{
	if (event->kind == VINE_DISCONNECTED)
		log_warn("%s; reconnecting", event->message);
	else if (event->kind == VINE_RECONNECTED)
		log_info("reconnected to the daemon");
}

void cli_log_gap(const struct vine_event *gap)
{
	char *topic = utf8_make_plain(xstrdup(gap->topic)),
	     *origin = utf8_make_plain(xstrdup(gap->origin ? gap->origin : ""));
	const char *from = gap->origin ? " from " : "";

	if (gap->lost == VINE_LOST_UNKNOWN)
		log_warn("may have lost an unknown number of events on %s%s%s", topic, from,
			 origin);
	else
		log_warn("lost %" PRIu64 " event%s on %s%s%s", gap->lost, gap->lost == 1 ? "" : "s",
			 topic, from, origin);
	free(topic);
	free(origin);
}

void cli_log_subscribed(bool *ever)
{
	fputs(*ever ? "resubscribed\n" : "subscribed\n", stderr);
	*ever = true;
}

int cli_refused(const struct vine_event *event)
{
	log_error("cannot subscribe to \"%s\": %s", event->topic, event->message);
	return CLI_FAILED;
}

u64 cli_deadline(u64 timeout_us)
{
	u64 now_us = clock_now_us();

	return now_us + MIN(timeout_us, NEVER - now_us);
}

int cli_ms_until(u64 deadline_us)
{
	u64 now_us = clock_now_us();

	if (deadline_us == NEVER)
		return -1;
	return deadline_us > now_us ? (int)MIN((deadline_us - now_us - 1) / MSEC + 1, INT_MAX) : 0;
}
