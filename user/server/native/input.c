// SPDX-License-Identifier: BSD-2-Clause
/*
 * Cuts what a client sends into frames. A client is not read while its publish is refused, nor
 * while its next frame is large and those of others fill the budget.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/topic.h"
#include "server/native/private.h"

#define LARGE_INPUT_MAX_BYTES (2 * (size_t)FRAME_MAX_PUBLISH)
#define READS_PER_TURN 4

/* How long a client may leave a large frame unfinished while others wait for the room. */
static const struct timeval large_patience = { .tv_sec = 2 };

/* The size of the next frame, or 0 if that is not known yet. */
static size_t next_size(const struct input *input)
{
	return input->end - input->start >= FRAME_HEADER ? frame_size(input->bytes + input->start)
							 : 0;
}

static void compact(struct input *input)
{
	input->end -= input->start;
	if (input->start)
		memmove(input->bytes, input->bytes + input->start, input->end);
	input->start = 0;
}

/* First come, first served. A large buffer is exactly one frame, so it is soon given back. */
static void grant_large(struct clients *clients)
{
	struct client *client;

	while ((client = TAILQ_FIRST(&clients->waiting))) {
		struct input *input = &client->input;
		size_t size = next_size(input);

		if (clients->large_input_bytes + size > LARGE_INPUT_MAX_BYTES)
			return;
		TAILQ_REMOVE(&clients->waiting, client, waiting_link);
		clients->large_input_bytes += size;
		input->bytes = xreallocarray(input->bytes, size, 1);
		input->size = size;
		input->waiting = false;
		input->large = true;
		event_add(client->readable, &large_patience);
	}
}

void input_release(struct client *client)
{
	struct clients *clients = client->clients;
	struct input *input = &client->input;

	if (input->waiting)
		TAILQ_REMOVE(&clients->waiting, client, waiting_link);
	if (input->large) {
		clients->large_input_bytes -= input->size;
		event_remove_timer(client->readable);
	}
	free(input->bytes);
	*input = (struct input){ 0 };
	grant_large(clients);
}

/* Prepares for the rest of a frame that has not arrived whole. Returns whether to read on. */
static bool await_frame(struct client *client)
{
	struct input *input = &client->input;

	if (input->start == input->end) {
		input_release(client);
		return true;
	}
	compact(input);
	if (next_size(input) <= input->size)
		return true;
	event_del(client->readable);
	input->waiting = true;
	TAILQ_INSERT_TAIL(&client->clients->waiting, client, waiting_link);
	grant_large(client->clients);
	return !input->waiting;
}

/* Acts on every whole frame. Returns whether to read on. */
static bool consume(struct client *client)
{
	struct input *input = &client->input;
	struct frame frame;

	while (!client->finished && request_continue(client)) {
		size_t left = input->end - input->start, size = next_size(input);

		if (size > FRAME_MAX_PUBLISH)
			client_dismiss(client, EMSGSIZE,
				       client->greeted ? PAYLOAD_TOO_LONG : NOT_THE_PROTOCOL);
		else if (left < FRAME_HEADER || left < size)
			return await_frame(client);
		else if (!frame_decode(&frame, input->bytes + input->start, size))
			client_dismiss(client, EPROTO, NOT_THE_PROTOCOL);
		else
			request_handle(client, &frame);
		input->start += MIN(size, left);
	}
	event_del(client->readable);
	return false;
}

void input_resume(struct client *client)
{
	if (!client->input.waiting && consume(client))
		event_add(client->readable, client->input.large ? &large_patience : NULL);
}

/* Returns whether the socket may hold more. */
static bool read_once(struct client *client, bool timed_out)
{
	struct input *input = &client->input;
	size_t room;
	ssize_t got;

	if (!input->bytes) {
		input->bytes = xmalloc(FRAME_BATCH);
		input->size = FRAME_BATCH;
	}
	room = input->size - input->end;
	got = recv(client->fd, input->bytes + input->end, room, 0);
	if (got > 0)
		input->end += (size_t)got;
	else if (!got || errno != EAGAIN)
		client_finish(client);
	else if (timed_out && input->large && !TAILQ_EMPTY(&client->clients->waiting))
		client_dismiss(client, ETIMEDOUT,
			       "it stopped in the middle of a large event while others waited");
	return consume(client) && (size_t)got == room;
}

void input_readable(evutil_socket_t fd, short what, void *arg)
{
	struct client *client = arg;

	(void)fd;
	client->clients->busy = true;
	for (int i = 0; i < READS_PER_TURN && read_once(client, !(what & EV_READ) && !i); i++)
		;
	client->clients->busy = false;
}
