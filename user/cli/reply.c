// SPDX-License-Identifier: BSD-2-Clause
/* vine reply: answers the requests on a topic or wildcard. */
#include <errno.h>
#include <signal.h>

#include "base/log.h"
#include "base/topic.h"
#include "cli/message.h"

/* A signal that comes just before a wait is noticed after this long. */
#define WAIT_MS 1000

struct cli_reply {
	struct cli_message message;
	u64 answered;
	bool subscribed; /* at least once */
};

static volatile sig_atomic_t stopping;

/* A second signal ends the program as usual. */
static void on_signal(int signal_number)
{
	signal(signal_number, SIG_DFL);
	stopping = 1;
}

static int answer(struct cli *cli, struct cli_reply *reply, const struct vine_event *request)
{
	const struct cli_message *message = &reply->message;
	int err = vine_reply(cli->vine, request->reply_to, message->attrs, message->n_attrs,
			     message->payload ?: request->payload,
			     message->payload ? message->len : request->len, 0);

	if (err == -ECONNRESET)
		log_warn("%s", vine_error(cli->vine));
	else if (err)
		return cli_failed(cli);
	reply->answered++;
	return CLI_DONE;
}

static int handle(struct cli *cli, struct cli_reply *reply, const struct vine_event *event)
{
	if (event->kind == VINE_EVENT && event->reply_to)
		return answer(cli, reply, event);
	if (event->kind == VINE_REFUSED)
		return cli_refused(event);
	if (event->kind == VINE_GAP)
		cli_log_gap(event);
	if (event->kind == VINE_SUBSCRIBED)
		cli_log_subscribed(&reply->subscribed);
	cli_log_connection(event);
	return CLI_DONE;
}

static int serve(struct cli *cli, struct cli_reply *reply)
{
	const struct vine_event *event;

	if (cli_connect(cli, CLI_PATIENCE_MS))
		return CLI_FAILED;
	signal(SIGINT, on_signal);
	signal(SIGTERM, on_signal);
	if (cli_subscribe(cli, reply->message.topic, NULL))
		return CLI_FAILED;
	while (!stopping && (!cli->count || reply->answered < cli->count)) {
		int err = vine_next(cli->vine, &event, WAIT_MS);

		if (err && err != -EAGAIN && err != -EINTR)
			return cli_failed(cli);
		if (event && handle(cli, reply, event))
			return CLI_FAILED;
	}
	return CLI_DONE;
}

static int run(struct cli *cli)
{
	struct cli_reply reply = { 0 };
	int status = message_parse(cli, &reply.message, topic_check_pattern);

	status = status ?: cli_check_queue(cli, reply.message.topic);
	status = status ?: serve(cli, &reply);
	message_free(&reply.message);
	return status;
}

static const struct option options[] = {
	MESSAGE_OPTIONS,
	CLI_OPTION_QUEUE,
	CLI_OPTION_COUNT,
	CLI_COMMON_OPTIONS,
};

const struct command command_reply = {
	.name = "reply",
	.summary = "answer the requests on a topic",
	.help = "Usage: vine reply PATTERN [MESSAGE] [OPTION]...\n"
		"Answer each request with the message, or else with the request's own payload.\n"
		"Requests that are made after the line \"subscribed\" on stderr are answered.\n"
		"\n"
		"  --queue GROUP      share the requests with the group's other members\n"
		"  --count N          stop after N replies\n"
		"  --attr NAME=VALUE  an attribute of each reply; repeatable\n"
		"  --file FILE        the whole file as the message, or all of stdin for -\n"
		"  --run-dir DIR      where the daemon's socket is\n"
		"\n"
		"Examples:\n"
		"  vine reply health ok\n"
		"  vine reply 'echo/#' --queue echoes\n",
	.options = options,
	.run = run,
};
