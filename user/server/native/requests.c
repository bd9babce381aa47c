// SPDX-License-Identifier: BSD-2-Clause
/* Checks what a client asks for and carries it out. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/topic.h"
#include "server/native/private.h"

#define RECORDS_PER_OFFER 512

u64 confirmations_reached(const struct client *client)
{
	return client->n_confirmations ? client->confirmations[0].held_before : client->held;
}

static void drop_first(struct client *client)
{
	client->clients->ops->free_ticket(client->confirmations[0].ticket);
	client->confirmations[0] = client->confirmations[1];
	client->confirmations[1] = (struct confirmation){ 0 };
	client->n_confirmations--;
}

void confirmations_clear(struct client *client)
{
	while (client->n_confirmations)
		drop_first(client);
}

void confirmations_check(struct client *client)
{
	struct clients *clients = client->clients;

	while (client->n_confirmations) {
		if (!clients_op(clients)->confirmed(clients->ctx,
						    client->confirmations[0].ticket)) {
			client_set_stalled(client, true);
			return;
		}
		drop_first(client);
		client->ack_due = true;
	}
}

/* Returns whether all that was offered was taken. */
static bool offer(struct client *client, struct frame *publish)
{
	struct clients *clients = client->clients;
	struct record records[RECORDS_PER_OFFER];
	size_t taken, n = MIN(publish->count, RECORDS_PER_OFFER);
	struct decoder d = publish->records;
	size_t last = MIN(client->n_confirmations, ARRAY_SIZE(client->confirmations) - 1);
	struct confirmation *confirmation = &client->confirmations[last];
	bool confirm = publish->flags & FRAME_CONFIRM;
	struct delivery_ticket **ticket = confirm ? &confirmation->ticket : NULL;

	for (size_t i = 0; i < n; i++)
		get_record(&d, &records[i]);
	if (publish->type == FRAME_PUBLISH)
		taken = clients_op(clients)->publish(clients->ctx, publish->topic, records, n,
						     publish->flags & FRAME_UNPACED, ticket);
	else
		taken = replies_offer(client, publish, records, ticket);
	if (!taken)
		return false;

	get_bytes(&publish->records, (size_t)(records[taken - 1].payload - publish->records.next) +
					     records[taken - 1].payload_len);
	publish->count -= (u32)taken;
	if (confirm && client->n_confirmations == last) {
		confirmation->held_before = client->held;
		client->n_confirmations++;
	}
	client->held += taken;
	client->ack_due = true;
	client_schedule(client);
	if (confirm && !last)
		confirmations_check(client);
	return taken == n;
}

bool request_continue(struct client *client)
{
	struct frame *publish = &client->input.publish;

	while (publish->count) {
		if (!offer(client, publish)) {
			client_set_stalled(client, true);
			return false;
		}
	}
	return true;
}

static void handle_publish(struct client *client, const struct frame *frame)
{
	const char *problem = topic_check_reply(frame->node, frame->topic);
	struct decoder d = frame->records;
	struct record record;

	if (frame->type != FRAME_PUBLISH && frame->count != 1)
		problem = NOT_THE_PROTOCOL;
	if (!problem && !frame->node &&
	    topic_is_foreign_feed(frame->topic, client->clients->node_name))
		problem = FOREIGN_FEED;
	for (u32 i = 0; i < frame->count && !problem; i++) {
		get_record(&d, &record);
		if (record.payload_len > VINE_MAX_PAYLOAD)
			problem = PAYLOAD_TOO_LONG;
		else if (record.has_header)
			problem = ATTRS_TOO_LONG;
		else if (record.attrs_len)
			problem = attrs_check(record.attrs, record.attrs_len);
	}
	if (problem)
		client_dismiss(client, EINVAL, problem);
	else
		client->input.publish = *frame;
}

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

void request_handle(struct client *client, const struct frame *frame)
{
	bool in_turn = client->greeted == (frame->type != FRAME_HELLO);

	switch (in_turn ? frame->type : FRAME_VOID) {
	case FRAME_HELLO:
		handle_hello(client, frame);
		break;
	case FRAME_SUBSCRIBE:
		topics_subscribe(client, frame);
		break;
	case FRAME_UNSUBSCRIBE:
		topics_unsubscribe(client, frame);
		break;
	case FRAME_PUBLISH:
	case FRAME_REQUEST:
	case FRAME_RESPONSE:
		handle_publish(client, frame);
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
