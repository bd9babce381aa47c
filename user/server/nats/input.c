// SPDX-License-Identifier: BSD-2-Clause
/*
 * Reads a client and acts on its commands in order. A client is not read while its publish is
 * refused, nor while its next command is large and those of others fill the budget.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "server/nats/private.h"

#define LARGE_INPUT_MAX_BYTES (64 * MIB)
#define READS_PER_TURN 4

/* How long a client may take over a large command while others wait for the room. */
#define LARGE_PATIENCE_US (5 * SEC)

static const char *const parse_errors[] = {
	[NATS_UNKNOWN_VERB] = NATS_ERR_VERB,
	[NATS_BAD_ARGUMENTS] = NATS_ERR_PARSER,
	[NATS_LINE_TOO_LONG] = NATS_ERR_LINE,
	[NATS_PAYLOAD_TOO_LONG] = NATS_ERR_PAYLOAD,
};

static bool is_large(const struct nats_input *input)
{
	return input->size > NATS_INPUT_BYTES;
}

/* First come, first served. A large buffer is exactly one command, so it is soon given back. */
static void grant_large(struct nats *nats)
{
	struct nats_connection *connection;

	while ((connection = TAILQ_FIRST(&nats->waiting))) {
		struct nats_input *input = &connection->input;

		if (nats->large_input_bytes + input->wanted > LARGE_INPUT_MAX_BYTES)
			return;
		TAILQ_REMOVE(&nats->waiting, connection, in_waiting);
		nats->large_input_bytes += input->wanted;
		input->bytes = xreallocarray(input->bytes, input->wanted, 1);
		input->size = input->wanted;
		input->wanted = 0;
		input->granted_us = clock_now_us();
		event_add(connection->readable, NULL);
	}
}

void nats_input_release(struct nats_connection *connection)
{
	struct nats_input *input = &connection->input;
	struct nats *nats = connection->nats;

	if (input->is_stalled)
		TAILQ_REMOVE(&nats->stalled, connection, in_stalled);
	if (input->wanted)
		TAILQ_REMOVE(&nats->waiting, connection, in_waiting);
	if (is_large(input))
		nats->large_input_bytes -= input->size;
	free(input->bytes);
	free((void *)input->wrapped.payload);
	*input = (struct nats_input){ .is_ignored = input->is_ignored,
				      .has_ended = input->has_ended };
	grant_large(nats);
}

/* Prepares for the rest of a command of that size, or 0 if unknown. Returns whether to read on. */
static bool await_command(struct nats_connection *connection, size_t size)
{
	struct nats_input *input = &connection->input;

	input->end -= input->start;
	if (input->start)
		memmove(input->bytes, input->bytes + input->start, input->end);
	input->start = 0;
	if (size <= input->size)
		return true;
	event_del(connection->readable);
	input->wanted = size;
	TAILQ_INSERT_TAIL(&connection->nats->waiting, connection, in_waiting);
	grant_large(connection->nats);
	return !input->wanted;
}

/* Returns how many bytes it has dealt with, or 0 if the command has to wait. */
static size_t handle(struct nats_connection *connection, const struct nats_command *command)
{
	switch (command->verb) {
	case NATS_HPUB:
		if (connection->headers)
			return nats_handle_publish(connection, command);
		nats_connection_fail(connection, NATS_ERR_PARSER);
		break;
	case NATS_PUB:
		return nats_handle_publish(connection, command);
	case NATS_SUB:
		nats_handle_subscribe(connection, command);
		break;
	case NATS_UNSUB:
		nats_handle_unsubscribe(connection, command);
		break;
	case NATS_PING:
		nats_handle_ping(connection);
		break;
	case NATS_CONNECT:
		nats_handle_connect(connection, command->payload);
		break;
	case NATS_ERR:
		connection->input.is_ignored = true;
		nats_connection_end(connection);
		break;
	case NATS_PONG:
	case NATS_INFO:
	case NATS_OK:
		break;
	}
	return command->size;
}

static bool stall(struct nats_connection *connection)
{
	connection->input.is_stalled = true;
	TAILQ_INSERT_TAIL(&connection->nats->stalled, connection, in_stalled);
	event_del(connection->readable);
	return false;
}

/* Acts on every whole command. Returns whether to read on. */
static bool consume(struct nats_connection *connection)
{
	struct nats_input *input = &connection->input;

	while (input->start < input->end && !input->is_ignored) {
		const char *next = input->bytes + input->start;
		struct nats_command command;
		enum nats_parse_result result =
			nats_parse(&command, next, input->end - input->start);
		size_t done = 0;

		/* Only CONNECT starts with a C, so a stranger never gets a large buffer. */
		if (!connection->is_authorized && *next != 'C' && *next != 'c')
			nats_connection_fail(connection, NATS_ERR_AUTH);
		else if (result == NATS_INCOMPLETE)
			return await_command(connection, command.size);
		else if (result != NATS_PARSED)
			nats_connection_fail(connection, parse_errors[result]);
		else if (!(done = handle(connection, &command)))
			return stall(connection);
		input->start += done;
	}
	input->start = input->end = 0;
	if (is_large(input))
		nats_input_release(connection);
	return true;
}

void nats_input_resume(struct nats_connection *connection)
{
	connection->input.is_stalled = false;
	TAILQ_REMOVE(&connection->nats->stalled, connection, in_stalled);
	if (consume(connection))
		event_add(connection->readable, NULL);
}

/* A client that has only shut its half still gets its answers, but no jobs: it may be gone. */
static void on_end_of_input(struct nats_connection *connection)
{
	event_del(connection->readable);
	connection->input.has_ended = true;
	nats_input_release(connection);
	if (LIST_EMPTY(&connection->handing))
		nats_connection_end(connection);
	else
		nats_connection_drop(connection);
}

/* Returns whether the socket may hold more. */
static bool read_once(struct nats_connection *connection)
{
	struct nats_input *input = &connection->input;
	size_t room;
	ssize_t got;

	if (!input->bytes) {
		input->bytes = xmalloc(NATS_INPUT_BYTES);
		input->size = NATS_INPUT_BYTES;
	}
	room = input->size - input->end;
	got = recv(connection->fd, input->bytes + input->end, room, 0);
	if (got <= 0) {
		if (!got || errno != EAGAIN)
			on_end_of_input(connection);
		return false;
	}
	input->end += (size_t)got;
	connection->heard_us = clock_now_us();
	connection->unanswered_pings = 0;
	return consume(connection) && (size_t)got == room;
}

void nats_input_readable(evutil_socket_t fd, short what, void *connection)
{
	(void)fd, (void)what;
	for (int i = 0; i < READS_PER_TURN && read_once(connection); i++)
		;
}

void nats_input_tick(struct nats_connection *connection, u64 now_us)
{
	struct nats_input *input = &connection->input;
	bool hogs = is_large(input) && !input->is_stalled &&
		    now_us >= input->granted_us + LARGE_PATIENCE_US &&
		    !TAILQ_EMPTY(&connection->nats->waiting);

	if (hogs)
		nats_connection_fail(connection, NATS_ERR_STALE);
	if (hogs || !input->end)
		nats_input_release(connection);
}
