// SPDX-License-Identifier: BSD-2-Clause
/* vine request: publishes one request, and prints the first reply. */
#include <errno.h>

#include "base/log.h"
#include "base/topic.h"
#include "cli/message.h"

#define DEFAULT_TIMEOUT_US (5 * SEC)

static int await_reply(struct cli *cli, const char *topic, u64 deadline_us)
{
	const struct vine_event *event;
	int err;

	while (!(err = vine_next(cli->vine, &event, cli_ms_until(deadline_us)))) {
		if (event->kind == VINE_REPLY) {
			fwrite(event->payload, 1, event->len, stdout);
			if (!cli->raw)
				putchar('\n');
			return cli_close_stdout();
		}
		if (event->kind == VINE_NO_RESPONDERS) {
			log_error("nobody subscribes to \"%s\"", topic);
			return CLI_FAILED;
		}
		if (event->kind == VINE_DISCONNECTED) {
			log_error("%s before a reply came", event->message);
			return CLI_FAILED;
		}
	}
	if (err != -EAGAIN)
		return cli_failed(cli);
	log_error("no reply on \"%s\" in time; --timeout waits longer", topic);
	return CLI_FAILED;
}

static int ask(struct cli *cli, const struct cli_message *message)
{
	u64 number, deadline_us;

	if (cli_connect(cli, CLI_PATIENCE_MS))
		return CLI_FAILED;
	deadline_us = cli_deadline(cli->timeout_us);
	if (vine_request(cli->vine, message->topic, message->attrs, message->n_attrs,
			 message->payload, message->len, VINE_NONBLOCK, &number))
		return cli_failed(cli);
	return await_reply(cli, message->topic, deadline_us);
}

static int run(struct cli *cli)
{
	struct cli_message message = { 0 };
	int status;

	cli->timeout_us = DEFAULT_TIMEOUT_US;
	status = message_parse(cli, &message, topic_check_publish) ?: ask(cli, &message);
	message_free(&message);
	return status;
}

static const struct option options[] = {
	MESSAGE_OPTIONS,
	CLI_OPTION_TIMEOUT,
	CLI_OPTION_RAW,
	CLI_COMMON_OPTIONS,
};

const struct command command_request = {
	.name = "request",
	.summary = "publish a request and print the first reply",
	.help = "Usage: vine request TOPIC [MESSAGE] [OPTION]...\n"
		"Publish one event that asks for a reply, and print the first that comes.\n"
		"The exit status is 1 at once if nobody subscribes, and 1 after the timeout.\n"
		"\n"
		"  --timeout DUR      how long to wait for a reply (5s)\n"
		"  --attr NAME=VALUE  an attribute of the request; repeatable\n"
		"  --file FILE        the whole file as the request, or all of stdin for -\n"
		"  --raw              the reply alone, with no newline\n"
		"  --run-dir DIR      where the daemon's socket is\n"
		"\n"
		"Examples:\n"
		"  vine request time/now\n"
		"  vine request images/resize --file in.png --timeout 1m --raw >out.png\n",
	.options = options,
	.run = run,
};
