// SPDX-License-Identifier: BSD-2-Clause
/* vine pub: one event from an argument or a file, or one for each line of stdin. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/topic.h"
#include "cli/message.h"

#define READ_BYTES (256 * KIB)

/* The longest line and one more read. Only the pages that are used take memory. */
#define INPUT_BYTES (VINE_MAX_PAYLOAD + READ_BYTES)

struct pub {
	struct cli *cli;
	struct cli_message message;

	char *input;
	size_t len; /* of the unfinished line at the start of the input */
	u64 events;

	bool flushed; /* the daemon holds every event so far */
	bool disconnected;
	u64 give_up_us; /* NEVER unless events wait for a daemon to come back */
};

static int failed(const struct pub *pub, const char *why)
{
	log_error("%s (%" PRIu64 " acknowledged)", why, vine_acknowledged(pub->cli->vine));
	return CLI_FAILED;
}

/*
 * Sends what it can without blocking, and takes all of libvine's notices. The last call is
 * vine_flush(), so anything that could change `flushed` afterwards makes vine_fd() readable.
 */
static int service(struct pub *pub)
{
	struct vine *vine = pub->cli->vine;
	const struct vine_event *event;
	int err;

	do {
		vine_next(vine, &event, 0);
		err = vine_flush(vine, 0);
		if (err && err != -EAGAIN)
			return failed(pub, vine_error(vine));
		if (event) {
			pub->disconnected = event->kind == VINE_DISCONNECTED;
			cli_log_connection(event);
		}
	} while (event);
	pub->flushed = !err;
	return CLI_DONE;
}

/* Waits for the daemon, and for stdin too if asked. */
static int await(struct pub *pub, bool *stdin_ready)
{
	struct pollfd fds[] = { { vine_fd(pub->cli->vine), POLLIN, 0 },
				{ STDIN_FILENO, POLLIN, 0 } };

	if (!pub->disconnected || pub->flushed)
		pub->give_up_us = NEVER;
	else if (pub->give_up_us == NEVER)
		pub->give_up_us = clock_now_us() + CLI_PATIENCE_MS * MSEC;
	else if (clock_now_us() >= pub->give_up_us)
		return failed(
			pub, "the daemon has not come back, so the other events are not published");
	if (poll(fds, stdin_ready ? 2 : 1, cli_ms_until(pub->give_up_us)) < 0 && errno != EINTR)
		return failed(pub, strerror(errno));
	if (stdin_ready)
		*stdin_ready = fds[1].revents;
	return CLI_DONE;
}

static int try_publish(const struct pub *pub, const char *payload, size_t len)
{
	return vine_publish_attrs(pub->cli->vine, pub->message.topic, pub->message.attrs,
				  pub->message.n_attrs, payload, len,
				  pub->message.flags | VINE_MORE | VINE_NONBLOCK);
}

static int publish(struct pub *pub, const char *payload, size_t len)
{
	int err = try_publish(pub, payload, len);

	while (err == -EAGAIN) {
		if (service(pub))
			return CLI_FAILED;
		err = try_publish(pub, payload, len);
		if (err == -EAGAIN && await(pub, NULL))
			return CLI_FAILED;
	}
	if (err)
		return failed(pub, vine_error(pub->cli->vine));
	pub->events++;
	return CLI_DONE;
}

static int finish(struct pub *pub)
{
	while (!service(pub)) {
		if (pub->flushed)
			return CLI_DONE;
		if (await(pub, NULL))
			break;
	}
	return CLI_FAILED;
}

/* The lines before a bad one are published all the same. */
static int stop_at_line(struct pub *pub, const char *problem)
{
	log_error("line %" PRIu64 " of stdin: %s", pub->events + 1, problem);
	finish(pub);
	return CLI_FAILED;
}

/* Publishes the lines that end in the bytes just read, and keeps the start of the next. */
static int publish_whole_lines(struct pub *pub, size_t fresh)
{
	char *line = pub->input, *from = line + pub->len, *end = from + fresh, *newline;

	while ((newline = memchr(from, '\n', (size_t)(end - from))) &&
	       newline - line <= VINE_MAX_PAYLOAD) {
		if (publish(pub, line, (size_t)(newline - line)))
			return CLI_FAILED;
		line = from = newline + 1;
	}
	pub->len = (size_t)(end - line);
	if (pub->len > VINE_MAX_PAYLOAD)
		return stop_at_line(pub, PAYLOAD_TOO_LONG);
	if (line != pub->input)
		memmove(pub->input, line, pub->len);
	return CLI_DONE;
}

static int publish_lines(struct pub *pub)
{
	if (isatty(STDIN_FILENO))
		log_info("each line is an event; end with Ctrl-D");
	for (;;) {
		bool ready = false;
		ssize_t got;

		if (service(pub) || await(pub, &ready))
			return CLI_FAILED;
		if (!ready)
			continue;
		got = read(STDIN_FILENO, pub->input + pub->len, READ_BYTES);
		if (!got)
			return pub->len ? publish(pub, pub->input, pub->len) : CLI_DONE;
		if (got < 0 && errno != EAGAIN && errno != EINTR)
			return stop_at_line(pub, strerror(errno));
		if (got > 0 && publish_whole_lines(pub, (size_t)got))
			return CLI_FAILED;
	}
}

static int publish_all(struct pub *pub)
{
	if (cli_connect(pub->cli, CLI_PATIENCE_MS))
		return CLI_FAILED;
	if (pub->message.payload)
		return publish(pub, pub->message.payload, pub->message.len);
	pub->input = xmalloc(INPUT_BYTES);
	return publish_lines(pub);
}

static int run(struct cli *cli)
{
	struct pub pub = { .cli = cli, .give_up_us = NEVER };
	int status = message_parse(cli, &pub.message, topic_check_publish) ?: publish_all(&pub);

	free(pub.input);
	message_free(&pub.message);
	return status ?: finish(&pub);
}

static const struct option options[] = {
	MESSAGE_OPTIONS,
	MESSAGE_FLAG_OPTIONS,
	CLI_COMMON_OPTIONS,
};

const struct command command_pub = {
	.name = "pub",
	.summary = "publish an event, a file, or each line of stdin",
	.help = "Usage: vine pub TOPIC [MESSAGE] [OPTION]...\n"
		"Publish one event, or with no message or file one for each line of stdin.\n"
		"Exit status 0 means that the local daemon holds every event.\n"
		"\n"
		"  --attr NAME=VALUE  an attribute of each event; repeatable\n"
		"  --file FILE        the whole file as one event, or all of stdin for -\n"
		"  --wait             also wait until the live subscribers have the events\n"
		"  --unpaced          never slow down, even if subscribers lose events\n"
		"  --run-dir DIR      where the daemon's socket is\n"
		"\n"
		"Examples:\n"
		"  vine pub weather/zurich 31.5 --attr country=CH\n"
		"  vine pub firmware --file image.bin --wait\n"
		"  tail -F app.log | vine pub logs/app\n",
	.options = options,
	.run = run,
};
