// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/input.h"

#include <stdlib.h>

#include "server/nats/connection.h"
#include "server/nats/handshake.h"
#include "server/nats/publish.h"
#include "server/nats/sids.h"
#include "server/nats/subscriptions.h"

#define READS_PER_TURN 4

/* How long a client may take over a large command while others wait for the room. */
#define LARGE_PATIENCE_US (5 * SEC)

static const char *const parse_errors[] = {
	[NATS_UNKNOWN_VERB] = NATS_ERR_VERB,
	[NATS_BAD_ARGUMENTS] = NATS_ERR_PARSER,
	[NATS_LINE_TOO_LONG] = NATS_ERR_LINE,
	[NATS_PAYLOAD_TOO_LONG] = NATS_ERR_PAYLOAD,
};

void nats_input_release(struct nats_connection *connection)
{
	if (connection->is_stalled)
		TAILQ_REMOVE(&connection->nats->stalled, connection, in_stalled);
	connection->is_stalled = connection->is_acknowledged = false;
	free((void *)connection->wrapped.payload);
	connection->wrapped.payload = NULL;
	input_buffer_release(&connection->input);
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
		connection->ignores_input = true;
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
	connection->is_stalled = true;
	TAILQ_INSERT_TAIL(&connection->nats->stalled, connection, in_stalled);
	event_del(connection->input.readable);
	return false;
}

/* Acts on every whole command. Returns whether to read on. */
static bool consume(struct nats_connection *connection)
{
	struct input_buffer *input = &connection->input;

	while (input->start < input->end && !connection->ignores_input) {
		const char *next = (const char *)input->bytes + input->start;
		struct nats_command command;
		enum nats_parse_result result =
			nats_parse(&command, next, input->end - input->start);
		size_t done = 0;

		/* Only CONNECT starts with C, so no unauthorized client gets a large buffer. */
		if (!connection->is_authorized && *next != 'C' && *next != 'c')
			nats_connection_fail(connection, NATS_ERR_AUTH);
		else if (result == NATS_INCOMPLETE)
			return input_buffer_reserve(input, command.size);
		else if (result != NATS_PARSED)
			nats_connection_fail(connection, parse_errors[result]);
		else if (!(done = handle(connection, &command)))
			return stall(connection);
		input->start += done;
	}
	input->start = input->end = 0;
	if (input_buffer_is_large(input))
		nats_input_release(connection);
	return true;
}

void nats_input_resume(struct nats_connection *connection)
{
	connection->is_stalled = false;
	TAILQ_REMOVE(&connection->nats->stalled, connection, in_stalled);
	if (consume(connection))
		input_buffer_watch(&connection->input);
}

/*
 * A client that has only shut its half of the socket still gets its output. But the client may be
 * gone, so output that holds jobs is dropped, and those jobs go to other members.
 */
static void on_end_of_input(struct nats_connection *connection)
{
	event_del(connection->input.readable);
	connection->input_has_ended = true;
	nats_input_release(connection);
	if (LIST_EMPTY(&connection->handing))
		nats_connection_end(connection);
	else
		nats_connection_drop(connection);
}

/* Returns whether the socket may hold more. */
static bool read_once(struct nats_connection *connection)
{
	enum input_result result = input_buffer_read(&connection->input);

	if (result == INPUT_ENDED)
		on_end_of_input(connection);
	if (result == INPUT_ENDED || result == INPUT_NONE)
		return false;
	connection->heard_us = clock_now_us();
	connection->unanswered_pings = 0;
	return consume(connection) && result == INPUT_FILLED;
}

void nats_input_readable(evutil_socket_t fd, short what, void *connection)
{
	(void)fd, (void)what;
	for (int i = 0; i < READS_PER_TURN && read_once(connection); i++)
		;
}

void nats_input_tick(struct nats_connection *connection, u64 now_us)
{
	struct input_buffer *input = &connection->input;
	bool hogs = input_buffer_blocks_others(input) && !connection->is_stalled &&
		    now_us >= input->granted_us + LARGE_PATIENCE_US;

	if (hogs)
		nats_connection_fail(connection, NATS_ERR_STALE);
	if (hogs || !input->end)
		nats_input_release(connection);
}
