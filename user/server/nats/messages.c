// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/messages.h"

#include "server/nats/connection.h"
#include "server/nats/headers.h"

#define MAX_SIZES sizeof("4294967295 4294967295\r\n")

struct nats_message {
	char subject[NATS_MAX_SUBJECT], reply[NATS_MAX_SUBJECT];
	size_t subject_len, reply_len;
	struct nats_text headers, payload;
};

static char *append(char *to, const char *bytes, size_t len)
{
	return len ? mempcpy(to, bytes, len) : to;
}

static char *append_field(char *to, const char *bytes, size_t len)
{
	to = append(to, bytes, len);
	*to = ' ';
	return to + (len > 0);
}

/* Writes backwards from the end, and returns the start. */
static char *prepend_number(char *end, size_t value)
{
	do
		*--end = (char)('0' + value % 10);
	while (value /= 10);
	return end;
}

/* A client that has not declared headers gets the payload alone, as from nats-server. */
static void give(struct nats_sub *sub, const struct nats_message *message)
{
	size_t headers_len = sub->connection->headers ? message->headers.len : 0;
	size_t body_len = headers_len + message->payload.len, sizes_len, line_len;
	const char *verb = headers_len ? "HMSG " : "MSG ";
	char buf[MAX_SIZES], *end = buf + sizeof(buf), *sizes = end, *to;

	*--sizes = '\n';
	*--sizes = '\r';
	sizes = prepend_number(sizes, body_len);
	if (headers_len) {
		*--sizes = ' ';
		sizes = prepend_number(sizes, headers_len);
	}
	sizes_len = (size_t)(end - sizes);
	line_len = strlen(verb) + message->subject_len + 1 + sub->sid_len + 1 + message->reply_len +
		   (message->reply_len > 0) + sizes_len;
	to = nats_connection_extend(sub->connection, line_len + body_len + 2);
	if (!to)
		return;
	to = append(to, verb, strlen(verb));
	to = append_field(to, message->subject, message->subject_len);
	to = append_field(to, sub->sid, sub->sid_len);
	to = append_field(to, message->reply, message->reply_len);
	to = append(to, sizes, sizes_len);
	to = append(to, message->headers.s, headers_len);
	to = append(to, message->payload.s, message->payload.len);
	append(to, "\r\n", 2);
	nats_sub_count(sub);
}

/*
 * Fills in all but the subject. An event without NATS headers gets its attributes as headers, which
 * are written to buf.
 */
static void describe(struct nats *nats, struct nats_message *message, const struct record *record,
		     char *buf)
{
	char reply_topic[VINE_MAX_TOPIC + 1];
	struct event_header header;
	struct record body = record_unwrap(record, &header);

	message->payload = (struct nats_text){ (const char *)body.payload, body.payload_len };
	if (header.nats_len)
		message->headers = (struct nats_text){ (const char *)header.nats, header.nats_len };
	else
		message->headers = (struct nats_text){ buf, nats_attrs_to_headers(buf, body.attrs,
										  body.attrs_len) };
	message->reply_len = 0;
	if (header.is_request && nats_returns_add(&nats->returns, &header.reply_to, reply_topic))
		message->reply_len = nats_topic_to_subject(message->reply, reply_topic);
}

/* A job never counts as an echo: no other member has it, so leaving it out would lose it. */
static bool is_unwanted_echo(const struct nats_sub *sub)
{
	const struct nats_connection *connection = sub->connection;

	return !connection->echo && connection == connection->nats->publisher &&
	       !sub->interest->is_member;
}

void nats_give_events(struct nats_interest *interest, const struct events *events)
{
	char headers[NATS_MAX_ATTR_HEADERS];
	struct nats_message message;
	struct nats_sub *sub;

	message.subject_len = nats_topic_to_subject(message.subject, events->source.topic);
	for (size_t i = 0; i < events->n; i++) {
		describe(interest->nats, &message, &events->records[i], headers);
		LIST_FOREACH(sub, &interest->subs, in_interest) {
			if (!sub->is_spent && !is_unwanted_echo(sub))
				give(sub, &message);
		}
	}
}

void nats_give_answer(struct nats_connection *connection, const char *topic, const char *headers,
		      const char *payload)
{
	struct nats_sub *sub = nats_sub_find(connection, topic);
	struct nats_message message = { .headers = { headers, strlen(headers) },
					.payload = { payload, strlen(payload) } };

	message.subject_len = nats_topic_to_subject(message.subject, topic);
	if (sub)
		give(sub, &message);
}
