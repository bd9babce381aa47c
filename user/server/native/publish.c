// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/publish.h"

#include <errno.h>
#include <stdlib.h>

#include "base/topic.h"
#include "server/native/connection.h"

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

/* Puts a header with the return address before the body, so that replies find this client. */
static bool offer_request(struct client *client, const struct frame *frame,
			  const struct record *body, struct delivery_ticket **ticket)
{
	struct clients *clients = client->clients;
	struct event_header header = {
		true, { .client = client->id, .request = frame->seq }, NULL, 0
	};
	struct record record;
	bool taken;
	u8 *bytes;

	if (!clients_op(clients)->own_address(clients->ctx, &header.reply_to))
		return false;
	bytes = xmalloc(record_wrap_room(&header, body));
	record = record_wrap(bytes, &header, body);
	taken = clients->ops->request(clients->ctx, frame->topic, &record, &header.reply_to,
				      ticket);
	free(bytes);
	return taken;
}

static bool offer_response(struct client *client, const struct frame *frame,
			   const struct record *record, struct delivery_ticket **ticket)
{
	struct return_address to = { frame->node, frame->epoch, frame->client, frame->seq, "" };
	struct clients *clients = client->clients;

	memcpy(to.topic, frame->topic, sizeof(to.topic));
	return clients_op(clients)->reply(clients->ctx, &to, record, ticket);
}

/* Offers the daemon the next records of the frame. Returns whether it took all of those. */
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
	else if (publish->type == FRAME_REQUEST)
		taken = offer_request(client, publish, records, ticket);
	else
		taken = offer_response(client, publish, records, ticket);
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

bool publish_continue(struct client *client)
{
	struct frame *publish = &client->publish;

	while (publish->count) {
		if (!offer(client, publish)) {
			client_set_stalled(client, true);
			return false;
		}
	}
	return true;
}

void publish_begin(struct client *client, const struct frame *frame)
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
		client->publish = *frame;
}
