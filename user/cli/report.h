/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks the daemon about itself, and turns the JSON of its answer into text. */
#ifndef CLI_REPORT_H
#define CLI_REPORT_H

#include <jansson.h>

#include "cli/cli.h"

/*
 * The whole of a command such as vine status: sends the query of the command's name, and prints the
 * answer as JSON or through render(). The one operand that it may take is a topic.
 */
int report_run(struct cli *cli, int max_operands, void (*render)(const json_t *answer));
extern const struct option report_options[];

/* The daemon's answer, or NULL after logging why not. */
json_t *report_query(struct cli *cli, const char *what, const char *topic);

/* Prints one line in ASCII, so that no name in it can act on a terminal. */
void report_print_json(const json_t *value);

/* Whether any object of the array has a string under the key. */
bool report_any_has(const json_t *objects, const char *key);

/* A member of an object. If it is missing or of another type, these give 0, "" and false. */
double report_number(const json_t *object, const char *key);
const char *report_string(const json_t *object, const char *key);
bool report_bool(const json_t *object, const char *key);

/* A value as plain text, for the caller to free. Arrays are joined by commas, and null is "-". */
char *report_text(const json_t *value);
char *report_duration(const json_t *seconds);

/* Prints `before`, and then the report_text() of the object's member. */
void report_print_member(const char *before, const json_t *object, const char *key);

struct column {
	const char *title;
	const char *key;
	char *(*text)(const json_t *value);
};

/* Prints an array of objects as a table. If it is empty, logs "no THINGS" instead. */
void report_table(const json_t *rows, const struct column *columns, size_t n, const char *things);

#endif
