// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/publish.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/topic.h"
#include "server/nats/connection.h"
#include "server/nats/headers.h"
#include "server/nats/messages.h"

#define MAX_BATCH 256

/* Client libraries take this err_code to mean that JetStream is off. */
#define JETSTREAM_PREFIX "$JS/"
#define JETSTREAM_REFUSAL                              \
	"{\"error\":{\"code\":503,\"err_code\":10076," \
	"\"description\":\"JetStream is not supported by Grapevine\"}}"

static struct record plain_record(const struct nats_command *command)
{
	return (struct record){ .payload = (const u8 *)command->payload.s,
				.payload_len = command->payload.len };
}

static bool is_plain(const struct nats_command *command)
{
	return command->verb == NATS_PUB && !command->reply.len;
}

static bool joins_batch(const struct nats_command *first, const struct nats_command *next)
{
	return is_plain(next) && next->subject.len == first->subject.len &&
	       !memcmp(next->subject.s, first->subject.s, first->subject.len);
}

/* A verbose client's PUBs are not batched, as each +OK must precede the messages of its PUB. */
static size_t publish_batch(struct nats_connection *connection, const char *topic,
			    const struct nats_command *first)
{
	const struct input_buffer *input = &connection->input;
	const char *bytes = (const char *)input->bytes + input->start;
	size_t len = input->end - input->start, ends[MAX_BATCH], n = 1;
	struct record records[MAX_BATCH];
	struct nats_command next;

	records[0] = plain_record(first);
	ends[0] = first->size;
	for (; n < MAX_BATCH && !connection->verbose; n++) {
		if (nats_parse(&next, bytes + ends[n - 1], len - ends[n - 1]) != NATS_PARSED ||
		    !joins_batch(first, &next))
			break;
		records[n] = plain_record(&next);
		ends[n] = ends[n - 1] + next.size;
	}
	n = delivery_publish(connection->nats->delivery, topic, records, n, false, NULL,
			     clock_boot_us());
	return n ? ends[n - 1] : 0;
}

/*
 * Chooses where the replies to a request go. If the reply subject is the client's own inbox, they
 * come straight to this node. If it is an inbox from a request that the client is passing on, they
 * go to the first asker. Otherwise they are ordinary events. Returns false while a reply could not
 * yet arrive.
 */
static bool find_return_address(struct nats_connection *connection,
				const struct return_address *asker, struct return_address *address)
{
	const struct nats_sub *sub = nats_sub_find(connection, asker->topic);
	struct nats *nats = connection->nats;

	if (!(sub && nats_is_inbox(sub->interest->pattern)) &&
	    nats_returns_find(&nats->returns, asker->topic, address))
		return true;
	*address = *asker;
	if (!sub)
		return true;
	if (!nats_is_inbox(asker->topic))
		return sub->interest->is_live;
	return delivery_own_address(nats->delivery, address, clock_boot_us());
}

/* Adds the header if the event needs one. A large result is kept until delivery has taken it. */
static struct record wrap(struct nats_connection *connection, const struct event_header *header,
			  const struct record *body)
{
	struct record *kept = &connection->wrapped;
	size_t room = record_wrap_room(header, body);

	if (!header->is_request && !header->nats_len)
		return *body;
	if (room <= sizeof(connection->nats->scratch))
		return record_wrap(connection->nats->scratch, header, body);
	if (!kept->payload)
		*kept = record_wrap(xmalloc(room), header, body);
	return (struct record){ body->attrs, body->attrs_len, kept->payload, kept->payload_len,
				true };
}

/* The message is a request if asker->topic is not empty, and a reply if `to` is not NULL. */
static bool publish_one(struct nats_connection *connection, const char *topic,
			const struct nats_command *command, const struct return_address *asker,
			const struct return_address *to)
{
	struct event_header header = { .is_request = asker->topic[0],
				       .nats = (const u8 *)command->headers.s,
				       .nats_len = command->headers.len };
	struct delivery *d = connection->nats->delivery;
	struct record record = plain_record(command);
	u8 attrs[ATTRS_MAX_ENCODED];

	if (header.is_request && !find_return_address(connection, asker, &header.reply_to))
		return false;
	record.attrs = attrs;
	record.attrs_len = nats_headers_to_attrs(attrs, command->headers);
	record = wrap(connection, &header, &record);
	if (to)
		return delivery_reply(d, to, &record, NULL, clock_boot_us());
	if (header.is_request && connection->no_responders)
		return delivery_request(d, topic, &record, asker, NULL, clock_boot_us());
	return delivery_publish(d, topic, &record, 1, false, NULL, clock_boot_us());
}

static size_t publish(struct nats_connection *connection, const char *topic,
		      const struct nats_command *command, const struct return_address *asker)
{
	struct return_address to;
	bool is_reply = nats_returns_find(&connection->nats->returns, topic, &to);

	if (asker->topic[0] && !strncmp(topic, JETSTREAM_PREFIX, strlen(JETSTREAM_PREFIX))) {
		nats_give_answer(connection, asker->topic, "", JETSTREAM_REFUSAL);
		return command->size;
	}
	if (!is_reply && is_plain(command))
		return publish_batch(connection, topic, command);
	if (!publish_one(connection, topic, command, asker, is_reply ? &to : NULL))
		return 0;
	return command->size;
}

/* Returns false after telling the client what is wrong. */
static bool map_subjects(struct nats_connection *connection, const struct nats_command *command,
			 char *topic, char *reply_topic)
{
	char error[NATS_MAX_SUBJECT + 64];

	if (!nats_subject_to_topic(topic, command->subject) ||
	    (command->reply.len && !nats_subject_to_topic(reply_topic, command->reply))) {
		nats_connection_send_error(connection, NATS_ERR_PUBLISH_SUBJECT);
		return false;
	}
	if (!topic_is_foreign_feed(topic, connection->nats->config.node_name))
		return true;
	snprintf(error, sizeof(error), "Permissions Violation for Publish to \"%.*s\"",
		 (int)command->subject.len, command->subject.s);
	nats_connection_send_error(connection, error);
	return false;
}

size_t nats_handle_publish(struct nats_connection *connection, const struct nats_command *command)
{
	/* The connection's id in the high half tells nats_no_responders() whom to answer. */
	struct return_address asker = { .request =
						(u64)connection->id << 32 | connection->requests };
	struct nats *nats = connection->nats;
	char topic[VINE_MAX_TOPIC + 1];
	bool is_valid = map_subjects(connection, command, topic, asker.topic);
	size_t done;

	if (!connection->is_acknowledged)
		nats_connection_send_ok(connection);
	nats->publisher = connection;
	done = is_valid ? publish(connection, topic, command, &asker) : command->size;
	nats->publisher = NULL;
	connection->is_acknowledged = !done;
	if (!done)
		return 0;
	connection->requests += command->reply.len > 0;
	nats->has_called_delivery = true;
	free((void *)connection->wrapped.payload);
	connection->wrapped.payload = NULL;
	return done;
}
