// SPDX-License-Identifier: BSD-2-Clause
#include "cli/message.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/topic.h"
#include "client/attrs.h"

static int add_attr(const struct cli *cli, struct cli_message *message, char *text)
{
	char *equals = strchr(text, '=');

	if (!equals)
		return cli_usage(cli, "--attr takes NAME=VALUE, not \"%.64s\"", text);
	if (message->n_attrs == VINE_MAX_ATTRS)
		return cli_usage(cli, ATTRS_TOO_MANY);
	*equals = '\0';
	message->attrs[message->n_attrs++] = (struct vine_attr){ text, equals + 1 };
	return CLI_DONE;
}

static int take_option(const struct cli *cli, struct cli_message *message, int option)
{
	if (option == 'w' || option == 'u') {
		message->flags |= option == 'w' ? VINE_CONFIRM : VINE_UNPACED;
		return CLI_DONE;
	}
	if (option == 'a')
		return add_attr(cli, message, optarg);
	if (message->file)
		return cli_usage(cli, "give one --file");
	message->file = optarg;
	return CLI_DONE;
}

/* The buffer fits the largest payload, but only the pages that the file fills take memory. */
static int read_file(struct cli_message *message)
{
	FILE *file = strcmp(message->file, "-") ? fopen(message->file, "rbe") : stdin;
	const char *problem = file ? NULL : strerror(errno);

	message->payload = message->contents = xmalloc(VINE_MAX_PAYLOAD + 1);
	if (file)
		message->len = fread(message->contents, 1, VINE_MAX_PAYLOAD + 1, file);
	if (file && ferror(file))
		problem = strerror(errno);
	else if (message->len > VINE_MAX_PAYLOAD)
		problem = PAYLOAD_TOO_LONG;
	if (problem)
		log_error("%s: %s", message->file, problem);
	if (file && file != stdin)
		fclose(file);
	return problem ? CLI_FAILED : CLI_DONE;
}

int message_parse(struct cli *cli, struct cli_message *message,
		  const char *(*check_topic)(const char *topic))
{
	u8 encoded[ATTRS_MAX_ENCODED];
	const char *problem;

	for (int option; (option = cli_option(cli));) {
		if (take_option(cli, message, option))
			return CLI_USAGE;
	}
	problem =
		attrs_encode(&ENCODER(encoded, sizeof(encoded)), message->attrs, message->n_attrs);
	if (problem)
		return cli_usage(cli, "%s", problem);
	if (!cli->argc)
		return cli_usage(cli, "name a topic");
	if (cli->argc > 2)
		return cli_usage(cli, "give one message, in quotes if it has spaces");
	if (cli->argc == 2 && message->file)
		return cli_usage(cli, "give a message or --file, not both");
	message->topic = cli->argv[0];
	if (cli_check_topic(cli, message->topic, check_topic))
		return CLI_USAGE;
	if (cli->argc == 2) {
		message->payload = cli->argv[1];
		message->len = strlen(message->payload);
	}
	return message->file ? read_file(message) : CLI_DONE;
}

void message_free(struct cli_message *message)
{
	free(message->contents);
}
