// SPDX-License-Identifier: BSD-2-Clause
/* Gives a client's requests their return address, and brings the replies back to it. */
#include <stdlib.h>

#include "server/native/private.h"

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

bool replies_offer(struct client *client, const struct frame *frame, const struct record *record,
		   struct delivery_ticket **ticket)
{
	struct return_address to = { frame->node, frame->epoch, frame->client, frame->seq, "" };
	struct clients *clients = client->clients;

	if (frame->type == FRAME_REQUEST)
		return offer_request(client, frame, record, ticket);
	memcpy(to.topic, frame->topic, sizeof(to.topic));
	return clients_op(clients)->reply(clients->ctx, &to, record, ticket);
}

void clients_reply(struct clients *clients, const struct return_address *to,
		   const struct events *event)
{
	struct client *client = map_get(&clients->by_id, to->client);
	struct frame frame = { .type = FRAME_REPLY, .seq = to->request };

	if (client)
		client_send_record(client, &frame, &event->source, event->records);
}

void clients_no_responders(struct clients *clients, const struct return_address *asker)
{
	struct client *client = map_get(&clients->by_id, asker->client);

	if (client)
		client_send(client,
			    &(struct frame){ .type = FRAME_NO_RESPONDERS, .seq = asker->request });
}
