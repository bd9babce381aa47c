/* SPDX-License-Identifier: BSD-2-Clause */
/* What the subcommands of vine share: options, the connection, and plain text for terminals. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <getopt.h>
#include <jansson.h>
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
	const char *run_dir;
	struct vine *vine;
	int argc;
	char **argv;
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
#define CLI_COMMON_OPTIONS                           \
	{ "run-dir", required_argument, NULL, 'R' }, \
	{ "help", no_argument, NULL, 'h' },          \
	{ "version", no_argument, NULL, 'V' },       \
	{ 0 }
/* clang-format on */

/*
 * The command's next option, or 0 at the end, when argc and argv become the operands. It deals with
 * the common options, and exits after --help, --version or a mistake.
 */
int cli_option(struct cli *cli);

/* Like log_error(), these log. They return the exit status. */
int cli_usage(const struct cli *cli, const char *fmt, ...) PRINTF_LIKE(2, 3);
int cli_at_most(const struct cli *cli, int operands);
int cli_bad_topic(const struct cli *cli, const char *topic, const char *problem);
int cli_duration(const struct cli *cli, const char *flag, u64 *us); /* reads optarg */
int cli_count(const struct cli *cli, u64 *count);		    /* so does this */
int cli_queue(const struct cli *cli, const char **queue);	    /* and this */
int cli_check_queue(const struct cli *cli, const char *pattern, const char *queue_or_null);
int cli_refused(const struct vine_event *event);
int cli_failed(const struct cli *cli);
int cli_connect(struct cli *cli, int timeout_ms);
int cli_close_stdout(void);

/* Says on stderr that the daemon has gone or is back, and ignores other kinds. */
void cli_log_connection(const struct vine_event *event);
void cli_log_gap(const struct vine_event *gap);

/* Writes the line "subscribed" the first time, and "resubscribed" after that. */
void cli_log_subscribed(bool *ever);

/* For poll(): the time left, rounded up, or -1 for NEVER. */
int cli_ms_until(u64 deadline_us);

/* The options of the commands that report on the node, and their whole run. */
extern const struct option report_options[];
int report_run(struct cli *cli, int max_operands, void (*render)(const json_t *answer));

/* The daemon's answer, or NULL after logging why not. */
json_t *report_query(struct cli *cli, const char *what, const char *topic);

/* One line, in ASCII, so that no name in it can act on a terminal. */
void report_print_json(const json_t *value);

/* Whether any object of the array has a string under the key. */
bool report_any_has(const json_t *objects, const char *key);

/* 0 if there is none. */
double report_number(const json_t *object, const char *key);

/* A JSON value as plain text to be freed: a list is joined by commas, and nothing is "-". */
char *report_text(const json_t *value);
char *report_duration(const json_t *seconds);

struct column {
	const char *title;
	const char *key;
	char *(*text)(const json_t *value);
};

/* Prints an array of objects, or says on stderr that there are no such things. */
void report_table(const json_t *rows, const struct column *columns, size_t n, const char *things);

#endif
