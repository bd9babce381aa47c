// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/input.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/topic.h"
#include "server/native/connection.h"
#include "server/native/members.h"
#include "server/native/publish.h"
#include "server/native/subscriptions.h"

#define READS_PER_TURN 4

static bool is_operator(const struct client *client)
{
	struct ucred peer;
	socklen_t len = sizeof(peer);

	return !getsockopt(client->fd, SOL_SOCKET, SO_PEERCRED, &peer, &len) &&
	       (!peer.uid || peer.uid == geteuid());
}

static void handle_query(struct client *client, const struct frame *frame)
{
	struct clients *clients = client->clients;
	const char *topic = frame->topic[0] ? frame->topic : NULL;
	const char *problem = topic ? topic_check_exact(topic) : NULL;
	char what[32], *json = NULL;
	struct frame answer;

	snprintf(what, sizeof(what), "%.*s", (int)frame->text_len, frame->text);
	if (!problem && topic && !strcmp(what, "trace") &&
	    topic_is_foreign_feed(topic, clients->node_name))
		problem = "a feed can be traced only on its owner";
	if (!strcmp(what, QUERY_RELOAD) && !is_operator(client))
		problem = "only root and the daemon's own user may reload it";
	if (!problem)
		json = clients_op(clients)->query(clients->ctx, what, topic);
	if (!json)
		answer = frame_with_text(FRAME_ANSWER, EINVAL,
					 problem ? problem : "the daemon knows no such query");
	else if (strlen(json) > FRAME_MAX_TEXT)
		answer = frame_with_text(
			FRAME_ANSWER, EMSGSIZE,
			"the answer is over the limit of 64 MiB: ask for one topic");
	else
		answer = frame_with_text(FRAME_ANSWER, 0, json);
	answer.token = frame->token;
	client_send(client, &answer);
	free(json);
}

static void handle_hello(struct client *client, const struct frame *frame)
{
	struct frame welcome = frame_with_text(FRAME_WELCOME, 0, client->clients->node_name);
	char reason[128];

	if (frame->version != FRAME_VERSION) {
		snprintf(reason, sizeof(reason),
			 "libvine speaks protocol %u but vined speaks %u: upgrade the older one",
			 frame->version, FRAME_VERSION);
		client_dismiss(client, EPROTONOSUPPORT, reason);
		return;
	}
	client->greeted = true;
	client->wants_headers = memmem(frame->text, frame->text_len, FRAME_WANTS_HEADERS,
				       sizeof(FRAME_WANTS_HEADERS) - 1);
	welcome.version = FRAME_VERSION;
	client_send(client, &welcome);
}

static void handle_frame(struct client *client, const struct frame *frame)
{
	/* A hello must come first, and only once. */
	bool in_turn = client->greeted == (frame->type != FRAME_HELLO);

	switch (in_turn ? frame->type : FRAME_VOID) {
	case FRAME_HELLO:
		handle_hello(client, frame);
		break;
	case FRAME_SUBSCRIBE:
		client_subscribe(client, frame);
		break;
	case FRAME_UNSUBSCRIBE:
		client_unsubscribe(client, frame);
		break;
	case FRAME_PUBLISH:
	case FRAME_REQUEST:
	case FRAME_RESPONSE:
		publish_begin(client, frame);
		break;
	case FRAME_TAKEN:
		members_on_taken(client, frame->token);
		break;
	case FRAME_QUERY:
		handle_query(client, frame);
		break;
	default:
		client_dismiss(client, EPROTO, NOT_THE_PROTOCOL);
	}
}

/* Acts on every whole frame. Returns whether to read on. */
static bool consume(struct client *client)
{
	struct input_buffer *input = &client->input;
	struct frame frame;

	while (!client->finished && publish_continue(client)) {
		size_t left = input->end - input->start;
		size_t size = left >= FRAME_HEADER ? frame_size(input->bytes + input->start) : 0;

		if (!left) {
			input_buffer_release(input);
			return true;
		}
		if (size > FRAME_MAX_PUBLISH)
			client_dismiss(client, EMSGSIZE,
				       client->greeted ? PAYLOAD_TOO_LONG : NOT_THE_PROTOCOL);
		else if (left < FRAME_HEADER || left < size)
			return input_buffer_reserve(input, size);
		else if (!frame_decode(&frame, input->bytes + input->start, size))
			client_dismiss(client, EPROTO, NOT_THE_PROTOCOL);
		else
			handle_frame(client, &frame);
		input->start += MIN(size, left);
	}
	event_del(input->readable);
	return false;
}

void input_resume(struct client *client)
{
	if (!client->input.wanted && consume(client))
		input_buffer_watch(&client->input);
}

/* Returns whether the socket may hold more. */
static bool read_once(struct client *client, bool timed_out)
{
	enum input_result result = input_buffer_read(&client->input);

	if (result == INPUT_ENDED)
		client_finish(client);
	else if (result == INPUT_NONE && timed_out && input_buffer_blocks_others(&client->input))
		client_dismiss(client, ETIMEDOUT,
			       "it stopped in the middle of a large event while others waited");
	return consume(client) && result == INPUT_FILLED;
}

void input_readable(evutil_socket_t fd, short what, void *arg)
{
	(void)fd;
	for (int i = 0; i < READS_PER_TURN && read_once(arg, !(what & EV_READ) && !i); i++)
		;
}
