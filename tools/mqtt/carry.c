// SPDX-License-Identifier: BSD-2-Clause
/* Turns messages into events and back. User properties are attributes. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "mqtt/bridge.h"

/* Past this, events wait in the daemon, which slows their publishers or reports a gap. */
#define MAX_IN_FLIGHT 256

#define ROOM_POLL_MS 100

struct attrs {
	struct vine_attr list[VINE_MAX_ATTRS + 1]; /* the mark, then copies to be freed */
	size_t count;
};

void carry_on_subscribed(struct bridge *bridge)
{
	if (bridge->n_subscribing && !--bridge->n_subscribing)
		log_info("bridging");
}

void carry_flush(struct bridge *bridge)
{
	const struct vine_event *event;
	int err;

	while (!(err = vine_next(bridge->publisher, &event, 0))) {
		if (event->kind == VINE_DISCONNECTED)
			log_warn("%s; reconnecting", event->message);
		else if (event->kind == VINE_RECONNECTED)
			log_info("reconnected to the daemon");
	}
	if (err != -EAGAIN)
		log_warn("%s", vine_error(bridge->publisher));
}

/* A broker may send a copy for each pattern that matches. That of the first one counts. */
static bool is_first_copy(const struct patterns *patterns, const char *topic,
			  const mosquitto_property *properties)
{
	bool matches = false, numbered = false;
	u32 first = 0, number;

	while (!matches && first < patterns->count)
		mosquitto_topic_matches_sub(patterns->list[first++], topic, &matches);
	while ((properties = mosquitto_property_read_varint(
			properties, MQTT_PROP_SUBSCRIPTION_IDENTIFIER, &number, numbered))) {
		if (number == first)
			return true;
		numbered = true;
	}
	return !numbered || !matches;
}

/* Returns false if a bridge has marked the message. */
static bool take_attrs(struct attrs *attrs, const mosquitto_property *properties)
{
	bool marked = false;
	char *name, *value;

	for (bool later = false;
	     (properties = mosquitto_property_read_string_pair(properties, MQTT_PROP_USER_PROPERTY,
							       &name, &value, later));
	     later = true) {
		/* The library gives NULL for an empty string. */
		marked |= name && !strcmp(name, BRIDGE_MARK);
		if (attrs->count < ARRAY_SIZE(attrs->list)) {
			attrs->list[attrs->count++] =
				(struct vine_attr){ name ?: xstrdup(""), value ?: xstrdup("") };
		} else {
			free(name);
			free(value);
		}
	}
	return !marked;
}

/* While the daemon has no room, the broker is not read, and holds what comes. */
static int publish(struct bridge *bridge, const struct mosquitto_message *message,
		   const struct attrs *attrs, size_t n_attrs)
{
	struct pollfd daemon = { .fd = vine_fd(bridge->publisher), .events = POLLIN };

	for (;;) {
		int err = vine_publish_attrs(bridge->publisher, message->topic, attrs->list,
					     n_attrs, message->payload, (size_t)message->payloadlen,
					     VINE_MORE | VINE_NONBLOCK);

		if (err != -EAGAIN || bridge->stopping)
			return err;
		poll(&daemon, 1, ROOM_POLL_MS);
		carry_flush(bridge);
	}
}

static void publish_somehow(struct bridge *bridge, const struct mosquitto_message *message,
			    const struct attrs *attrs)
{
	int err = publish(bridge, message, attrs, attrs->count);

	if (err == -ECONNRESET) {
		log_warn("%s", vine_error(bridge->publisher));
		err = publish(bridge, message, attrs, attrs->count);
	}
	if (err == -EINVAL && attrs->count > 1) {
		log_warn("%.64s: %s; trying without its user properties", message->topic,
			 vine_error(bridge->publisher));
		err = publish(bridge, message, attrs, 1);
	}
	if (err)
		log_warn("left out a message on %.64s: %s", message->topic,
			 vine_error(bridge->publisher));
}

void carry_from_mqtt(struct mosquitto *broker, void *ctx, const struct mosquitto_message *message,
		     const mosquitto_property *properties)
{
	struct bridge *bridge = ctx;
	struct attrs attrs = { { { BRIDGE_MARK, bridge->id } }, 1 };

	(void)broker;
	if (take_attrs(&attrs, properties) &&
	    is_first_copy(&bridge->options->from_mqtt, message->topic, properties))
		publish_somehow(bridge, message, &attrs);
	for (size_t i = 1; i < attrs.count; i++) {
		free((char *)attrs.list[i].name);
		free((char *)attrs.list[i].value);
	}
}

static bool is_own(const struct bridge *bridge, const struct vine_event *event)
{
	return event->n_attrs && !strcmp(event->attrs[0].name, BRIDGE_MARK) &&
	       !strcmp(event->attrs[0].value, bridge->id);
}

static void send_event(struct bridge *bridge, const struct vine_event *event)
{
	mosquitto_property *properties = NULL;
	int err;

	mosquitto_property_add_string_pair(&properties, MQTT_PROP_USER_PROPERTY, BRIDGE_MARK,
					   bridge->id);
	for (const struct vine_attr *attr = event->attrs; attr < event->attrs + event->n_attrs;
	     attr++) {
		if (strcmp(attr->name, BRIDGE_MARK) != 0 &&
		    mosquitto_property_add_string_pair(&properties, MQTT_PROP_USER_PROPERTY,
						       attr->name, attr->value))
			log_warn("%s: MQTT cannot carry the attribute %s", event->topic,
				 attr->name);
	}
	bridge->n_in_flight++;
	err = mosquitto_publish_v5(bridge->broker, NULL, event->topic, (int)event->len,
				   event->payload, bridge->options->qos, false, properties);
	mosquitto_property_free_all(&properties);

	/* With QoS, the library keeps what met a broken connection, and sends it over the next. */
	if (!err || (bridge->options->qos && (err == MOSQ_ERR_NO_CONN ||
					      err == MOSQ_ERR_CONN_LOST || err == MOSQ_ERR_ERRNO)))
		return;
	bridge->n_in_flight--;
	log_warn("left out an event on %s: %s", event->topic, mosquitto_strerror(err));
}

bool carry_has_room(const struct bridge *bridge)
{
	return bridge->connected && bridge->n_in_flight < MAX_IN_FLIGHT && !bridge->stopping;
}

void carry_to_mqtt(struct bridge *bridge)
{
	const struct vine_event *event;

	for (int i = 0; i < MAX_IN_FLIGHT && carry_has_room(bridge) &&
			!vine_next(bridge->subscriber, &event, 0);
	     i++) {
		if (event->kind == VINE_EVENT && !is_own(bridge, event)) {
			send_event(bridge, event);
		} else if (event->kind == VINE_GAP && event->lost == VINE_LOST_UNKNOWN) {
			log_warn("events on %s may have been lost", event->topic);
		} else if (event->kind == VINE_GAP) {
			log_warn("%" PRIu64 " events on %s were lost", event->lost, event->topic);
		} else if (event->kind == VINE_SUBSCRIBED) {
			carry_on_subscribed(bridge);
		} else if (event->kind == VINE_REFUSED) {
			log_error("the daemon refused %s: %s", event->topic, event->message);
			bridge->failed = true;
		}
	}
}
