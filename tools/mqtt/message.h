/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Turns the properties of a PUBLISH (3.3.2.3) into attributes, and back. User properties keep their
 * names, and the others that a broker passes on get names that start with "mqtt-".
 */
#ifndef MQTT_MESSAGE_H
#define MQTT_MESSAGE_H

#include <mosquitto.h>
#include <mqtt_protocol.h>

#include "base/base.h"
#include "client/vine.h"

#define BRIDGE_MARK "vine-mqtt" /* the name of an attribute, and of a user property */

/* A message from the broker. It owns all that it points to, but for the next one. */
struct bridge_message {
	struct bridge_message *next;
	char *topic;
	void *payload;
	size_t len;
	struct vine_attr attrs[VINE_MAX_ATTRS]; /* this bridge's mark comes first */
	size_t n_attrs;
	char *response_topic; /* or NULL */
	void *correlation;    /* or NULL */
	u16 correlation_len;
	size_t bytes; /* of memory, roughly */
};

/* Whether a bridge published the message. */
bool message_is_marked(const mosquitto_property *properties);

/*
 * Leaves out, with a warning, each property that breaks a rule for attributes. Correlation Data
 * becomes an attribute only if the message is neither a request nor a reply to the bridge.
 */
struct bridge_message *message_new(const struct mosquitto_message *raw,
				   const mosquitto_property *properties, const char *bridge_id,
				   bool is_reply);
void message_free(struct bridge_message *message);

/* The properties of a message for the broker. The caller frees the list. */
struct properties {
	mosquitto_property *list;
	size_t bytes; /* on the wire */
};

/* Either of the two may be NULL. */
void properties_add_request(struct properties *properties, const char *response_topic,
			    const void *correlation, u16 correlation_len);

/* Adds the mark and the attributes. It comes last, as no property but a user's may be repeated. */
void properties_add_attrs(struct properties *properties, const struct vine_event *event,
			  const char *bridge_id);

#endif
