/* SPDX-License-Identifier: BSD-2-Clause */
/* What the subcommands of vine share: options, the connection, and plain text for terminals. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <getopt.h>
#include <stdio.h>

#include "base/base.h"
#include "client/vine.h"

/* The exit status. */
enum {
	CLI_DONE,
	CLI_FAILED,
	CLI_USAGE
};

/* How long a daemon has to greet a client, or to come back for events that wait for it. */
#define CLI_PATIENCE_MS 5000

struct command;

struct cli {
	const struct command *command;
	struct vine *vine;
	int argc;
	char **argv;

	/* The options that several commands have. cli_option() fills them in. */
	const char *run_dir;
	const char *queue; /* or NULL */
	u64 count;	   /* 0 for no end */
	u64 timeout_us;	   /* the command sets its default first */
	bool json, raw;
};

struct command {
	const char *name;
	const char *summary;
	const char *help;
	const struct option *options; /* ending with CLI_COMMON_OPTIONS */
	int (*run)(struct cli *cli);
};

extern const struct command command_doctor, command_keygen, command_peers, command_pub,
	command_reply, command_request, command_routes, command_status, command_sub, command_top,
	command_trace, command_unload;

/* clang-format off */
#define CLI_OPTION_COUNT   { "count", required_argument, NULL, 'c' }
#define CLI_OPTION_JSON    { "json", no_argument, NULL, 'j' }
#define CLI_OPTION_QUEUE   { "queue", required_argument, NULL, 'q' }
#define CLI_OPTION_RAW     { "raw", no_argument, NULL, 'r' }
#define CLI_OPTION_TIMEOUT { "timeout", required_argument, NULL, 't' }

#define CLI_COMMON_OPTIONS                           \
	{ "run-dir", required_argument, NULL, 'R' }, \
	{ "help", no_argument, NULL, 'h' },          \
	{ "version", no_argument, NULL, 'V' },       \
	{ 0 }
/* clang-format on */

/*
 * Parses the options above, and returns the letter of the next one that is the command's own. At
 * the end it returns 0, and leaves the operands in argc and argv. It exits after --help, --version
 * or a mistake.
 */
int cli_option(struct cli *cli);

/* Each of these returns an exit status, after logging the reason for any but CLI_DONE. */
int cli_usage(const struct cli *cli, const char *fmt, ...) PRINTF_LIKE(2, 3);
int cli_at_most(const struct cli *cli, int operands);
int cli_check_topic(const struct cli *cli, const char *topic, const char *(*check)(const char *));
int cli_check_queue(const struct cli *cli, const char *pattern);
int cli_duration(const struct cli *cli, const char *flag, u64 *us); /* parses optarg */
int cli_connect(struct cli *cli, int timeout_ms);
int cli_subscribe(struct cli *cli, const char *pattern, const char *filter); /* or joins --queue */
int cli_refused(const struct vine_event *event);
int cli_failed(const struct cli *cli); /* logs vine_error() */
int cli_close_stdout(void);

/* Says on stderr that the daemon has gone or is back, and ignores other kinds. */
void cli_log_connection(const struct vine_event *event);
void cli_log_gap(const struct vine_event *gap);

/* Writes the line "subscribed" the first time, and "resubscribed" after that. */
void cli_log_subscribed(bool *ever);

/* The time so long from now, or NEVER if that overflows. */
u64 cli_deadline(u64 timeout_us);

/* For poll(): the time left, rounded up, or -1 for NEVER. */
int cli_ms_until(u64 deadline_us);

#endif
