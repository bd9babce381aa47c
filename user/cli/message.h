/* SPDX-License-Identifier: BSD-2-Clause */
/* The topic, attributes and payload that a command line gives. All zeroes is an empty one. */
#ifndef CLI_MESSAGE_H
#define CLI_MESSAGE_H

#include "cli/cli.h"

struct cli_message {
	const char *topic;
	struct vine_attr attrs[VINE_MAX_ATTRS];
	size_t n_attrs;
	const char *payload; /* NULL if none is given */
	size_t len;
	unsigned int flags; /* for vine_publish() */

	const char *file;
	char *contents;
};

/* clang-format off */
#define MESSAGE_OPTIONS                           \
	{ "attr", required_argument, NULL, 'a' }, \
	{ "file", required_argument, NULL, 'f' }
#define MESSAGE_FLAG_OPTIONS                \
	{ "wait", no_argument, NULL, 'w' }, \
	{ "unpaced", no_argument, NULL, 'u' }
/* clang-format on */

/*
 * Parses a command line of TOPIC [MESSAGE] and options, and reads the --file. Returns the exit
 * status. Call message_free() whatever that is.
 */
int message_parse(struct cli *cli, struct cli_message *message,
		  const char *(*check_topic)(const char *topic));

void message_free(struct cli_message *message);

#endif
