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

	const char *file;
	char *contents;
};

/* clang-format off */
#define MESSAGE_OPTIONS                           \
	{ "attr", required_argument, NULL, 'a' }, \
	{ "file", required_argument, NULL, 'f' }
/* clang-format on */

/* These return the exit status. The second takes TOPIC [MESSAGE], and reads the file. */
int message_option(const struct cli *cli, struct cli_message *message, int option);
int message_operands(const struct cli *cli, struct cli_message *message,
		     const char *(*check_topic)(const char *topic));

void message_free(struct cli_message *message);

#endif
