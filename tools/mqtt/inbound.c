// SPDX-License-Identifier: BSD-2-Clause
/* From the broker to the daemon: each message becomes an event, a request or a reply. */
#include <errno.h>
#include <string.h>

#include "base/log.h"
#include "mqtt/bridge.h"

#define FLAGS (VINE_MORE | VINE_NONBLOCK)
#define REPLIES_PER_TURN 1024

static bool is_reply(const struct bridge *bridge, const char *topic)
{
	return !strcmp(topic, bridge->reply_topic);
}

/* It only queues, as the library sends no keepalive while a callback waits. */
void inbound_on_message(struct mosquitto *broker, void *ctx, const struct mosquitto_message *raw,
			const mosquitto_property *properties)
{
	struct bridge *bridge = ctx;
	struct backlog *backlog = &bridge->backlog;
	bool reply = is_reply(bridge, raw->topic);
	struct bridge_message *message;

	(void)broker;
	if (!reply && (message_is_marked(properties) ||
		       !strncmp(raw->topic, REPLY_PREFIX, strlen(REPLY_PREFIX))))
		return;
	if (!subscriptions_is_first_copy(bridge, raw->topic, properties))
		return;
	message = message_new(raw, properties, bridge->id, reply);
	*(backlog->first ? &backlog->last->next : &backlog->first) = message;
	backlog->last = message;
	backlog->bytes += message->bytes;
}

static void drop_first(struct backlog *backlog)
{
	struct bridge_message *first = backlog->first;

	backlog->first = first->next;
	backlog->bytes -= first->bytes;
	message_free(first);
}

static int send_reply(struct bridge *bridge, const struct bridge_message *message)
{
	const struct bridge_request *request = NULL;
	u64 number;

	if (message->correlation_len == sizeof(number)) {
		memcpy(&number, message->correlation, sizeof(number));
		request = requests_find(&bridge->to_mqtt, number);
	}
	if (request)
		return vine_reply(bridge->publisher, request->reply_to, message->attrs,
				  message->n_attrs, message->payload, message->len, FLAGS);
	log_warn("left out a reply from the broker: its Correlation Data is of no recent request");
	return 0;
}

static int send_request(struct bridge *bridge, const struct bridge_message *message)
{
	u64 number;
	int err = vine_request(bridge->publisher, message->topic, message->attrs, message->n_attrs,
			       message->payload, message->len, FLAGS, &number);

	if (!err)
		requests_add(&bridge->from_mqtt, number, message->response_topic,
			     message->correlation, message->correlation_len);
	return err;
}

static int send_message(struct bridge *bridge, const struct bridge_message *message)
{
	if (is_reply(bridge, message->topic))
		return send_reply(bridge, message);
	if (message->response_topic)
		return send_request(bridge, message);
	return vine_publish_attrs(bridge->publisher, message->topic, message->attrs,
				  message->n_attrs, message->payload, message->len, FLAGS);
}

/* Returns whether any message has left the backlog. */
static bool send_backlog(struct bridge *bridge)
{
	const struct bridge_message *message;
	bool progress = false;

	while ((message = bridge->backlog.first)) {
		int err = send_message(bridge, message);

		if (err == -ECONNRESET) {
			log_warn("%s", vine_error(bridge->publisher));
			err = send_message(bridge, message);
		}
		if (err == -EAGAIN)
			break;
		if (err)
			log_warn("left out a message on %.64s: %s", message->topic,
				 vine_error(bridge->publisher));
		drop_first(&bridge->backlog);
		progress = true;
	}
	return progress;
}

/* This also sends what VINE_MORE held back. MQTT has no word for VINE_NO_RESPONDERS. */
static void take_replies_and_notices(struct bridge *bridge)
{
	const struct vine_event *event;
	int err = 0;

	for (int i = 0; i < REPLIES_PER_TURN && !(err = vine_next(bridge->publisher, &event, 0));
	     i++) {
		if (event->kind == VINE_REPLY)
			outbound_reply(bridge, event);
		else if (event->kind == VINE_DISCONNECTED)
			log_warn("%s; reconnecting", event->message);
		else if (event->kind == VINE_RECONNECTED)
			log_info("reconnected to the daemon");
	}
	if (err && err != -EAGAIN)
		log_warn("%s", vine_error(bridge->publisher));
}

void inbound_run(struct bridge *bridge)
{
	send_backlog(bridge);
	do
		take_replies_and_notices(bridge);
	while (send_backlog(bridge));
}

size_t inbound_discard(struct bridge *bridge)
{
	size_t n = 0;

	for (; bridge->backlog.first; n++)
		drop_first(&bridge->backlog);
	return n;
}
