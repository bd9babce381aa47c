// SPDX-License-Identifier: BSD-2-Clause
#include "mqtt/message.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/parse.h"
#include "base/topic.h"
#include "base/utf8.h"
#include "client/attrs.h"

#define CONTENT_TYPE "mqtt-content-type"
#define PAYLOAD_FORMAT "mqtt-payload-format"
#define MESSAGE_EXPIRY "mqtt-message-expiry"
#define CORRELATION_DATA "mqtt-correlation-data" /* in hexadecimal */

/* On the wire a property starts with an identifier, and a string or binary data with a length. */
#define ID_BYTES 1
#define LENGTH_BYTES 2

/* The caller frees both strings. The library gives NULL for an empty one. */
static const mosquitto_property *next_pair(const mosquitto_property *from, bool later, char **name,
					   char **value)
{
	*name = *value = NULL;
	return mosquitto_property_read_string_pair(from, MQTT_PROP_USER_PROPERTY, name, value,
						   later);
}

bool message_is_marked(const mosquitto_property *properties)
{
	bool marked = false;
	char *name, *value;

	for (bool later = false;
	     !marked && (properties = next_pair(properties, later, &name, &value)); later = true) {
		marked = name && !strcmp(name, BRIDGE_MARK);
		free(name);
		free(value);
	}
	return marked;
}

struct message_reader {
	struct bridge_message *message;
	size_t n_left_out;
	const char *problem; /* of the first that was left out */
};

static void add_attr(struct message_reader *reader, const char *name, const char *value)
{
	struct bridge_message *message = reader->message;
	const char *problem = ATTRS_TOO_MANY;
	u8 encoded[ATTRS_MAX_ENCODED];
	struct encoder e = ENCODER(encoded, sizeof(encoded));

	if (message->n_attrs < VINE_MAX_ATTRS) {
		message->attrs[message->n_attrs] = (struct vine_attr){ name, value };
		problem = attrs_encode(&e, message->attrs, message->n_attrs + 1);
	}
	if (!problem)
		message->attrs[message->n_attrs++] =
			(struct vine_attr){ xstrdup(name), xstrdup(value) };
	else if (!reader->n_left_out++)
		reader->problem = problem;
}

static void read_correlation_attr(struct message_reader *reader)
{
	const struct bridge_message *message = reader->message;
	size_t size = 2 * (size_t)message->correlation_len + 1;
	char *hex = xmalloc(size);

	add_attr(reader, CORRELATION_DATA,
		 sodium_bin2hex(hex, size, message->correlation, message->correlation_len));
	free(hex);
}

static void read_standard_attrs(struct message_reader *reader, const mosquitto_property *properties)
{
	char *type = NULL, number[sizeof("4294967295")];
	u32 expiry_s;
	u8 is_utf8;

	if (mosquitto_property_read_string(properties, MQTT_PROP_CONTENT_TYPE, &type, false))
		add_attr(reader, CONTENT_TYPE, type ?: "");
	free(type);
	if (mosquitto_property_read_byte(properties, MQTT_PROP_PAYLOAD_FORMAT_INDICATOR, &is_utf8,
					 false) &&
	    is_utf8)
		add_attr(reader, PAYLOAD_FORMAT, "1");
	if (mosquitto_property_read_int32(properties, MQTT_PROP_MESSAGE_EXPIRY_INTERVAL, &expiry_s,
					  false)) {
		snprintf(number, sizeof(number), "%" PRIu32, expiry_s);
		add_attr(reader, MESSAGE_EXPIRY, number);
	}
}

/* A responder may copy a request's properties into its reply, and the mark with them. */
static void read_user_attrs(struct message_reader *reader, const mosquitto_property *properties)
{
	char *name, *value;

	for (bool later = false; (properties = next_pair(properties, later, &name, &value));
	     later = true) {
		if (!name || strcmp(name, BRIDGE_MARK) != 0)
			add_attr(reader, name ?: "", value ?: "");
		free(name);
		free(value);
	}
}

struct bridge_message *message_new(const struct mosquitto_message *raw,
				   const mosquitto_property *properties, const char *bridge_id,
				   bool is_reply)
{
	struct bridge_message *message = xcalloc(1, sizeof(*message));
	struct message_reader reader = { .message = message };

	message->topic = xstrdup(raw->topic);
	message->len = (size_t)raw->payloadlen;
	message->payload = message->len ? xmemdup(raw->payload, message->len) : xstrdup("");
	mosquitto_property_read_string(properties, MQTT_PROP_RESPONSE_TOPIC,
				       &message->response_topic, false);
	mosquitto_property_read_binary(properties, MQTT_PROP_CORRELATION_DATA,
				       &message->correlation, &message->correlation_len, false);
	message->bytes = sizeof(*message) + strlen(message->topic) + message->len +
			 strlen(message->response_topic ?: "") + message->correlation_len;
	add_attr(&reader, BRIDGE_MARK, bridge_id);
	if (message->correlation && !message->response_topic && !is_reply)
		read_correlation_attr(&reader);
	read_standard_attrs(&reader, properties);
	read_user_attrs(&reader, properties);
	if (reader.n_left_out)
		log_warn("%.64s: left out %zu of a message's properties: %s", message->topic,
			 reader.n_left_out, reader.problem);
	return message;
}

void message_free(struct bridge_message *message)
{
	for (size_t i = 0; i < message->n_attrs; i++) {
		free((char *)message->attrs[i].name);
		free((char *)message->attrs[i].value);
	}
	free(message->topic);
	free(message->payload);
	free(message->response_topic);
	free(message->correlation);
	free(message);
}

/* Takes the result of adding a property whose value has so many bytes. Returns whether it worked.
 */
static bool count(struct properties *properties, int err, size_t bytes)
{
	if (!err)
		properties->bytes += ID_BYTES + bytes;
	return !err;
}

static bool add_string(struct properties *properties, int id, const char *value)
{
	return count(properties, mosquitto_property_add_string(&properties->list, id, value),
		     LENGTH_BYTES + strlen(value));
}

static bool add_pair(struct properties *properties, const char *name, const char *value)
{
	return count(properties,
		     mosquitto_property_add_string_pair(&properties->list, MQTT_PROP_USER_PROPERTY,
							name, value),
		     LENGTH_BYTES + strlen(name) + LENGTH_BYTES + strlen(value));
}

static bool add_correlation(struct properties *properties, const void *bytes, u16 len)
{
	return count(properties,
		     mosquitto_property_add_binary(&properties->list, MQTT_PROP_CORRELATION_DATA,
						   bytes, len),
		     LENGTH_BYTES + len);
}

void properties_add_request(struct properties *properties, const char *response_topic,
			    const void *correlation, u16 correlation_len)
{
	if (response_topic)
		add_string(properties, MQTT_PROP_RESPONSE_TOPIC, response_topic);
	if (correlation)
		add_correlation(properties, correlation, correlation_len);
}

static bool add_correlation_attr(struct properties *properties, const char *hex)
{
	u8 bytes[VINE_MAX_ATTR_BYTES / 2];
	size_t len;

	return !mosquitto_property_read_binary(properties->list, MQTT_PROP_CORRELATION_DATA, NULL,
					       NULL, false) &&
	       !sodium_hex2bin(bytes, sizeof(bytes), hex, strlen(hex), NULL, &len, NULL) && len &&
	       add_correlation(properties, bytes, (u16)len);
}

/* Returns false for any other name, and for a value that does not suit the property. */
static bool add_standard(struct properties *properties, const struct vine_attr *attr,
			 const struct vine_event *event)
{
	mosquitto_property **list = &properties->list;
	u64 expiry_s;

	if (!strcmp(attr->name, CONTENT_TYPE))
		return *attr->value && add_string(properties, MQTT_PROP_CONTENT_TYPE, attr->value);
	if (!strcmp(attr->name, CORRELATION_DATA))
		return add_correlation_attr(properties, attr->value);
	if (!strcmp(attr->name, PAYLOAD_FORMAT))
		return !strcmp(attr->value, "1") && utf8_valid(event->payload, event->len) &&
		       count(properties,
			     mosquitto_property_add_byte(list, MQTT_PROP_PAYLOAD_FORMAT_INDICATOR,
							 1),
			     sizeof(u8));
	return !strcmp(attr->name, MESSAGE_EXPIRY) &&
	       parse_uint(attr->value, 0, UINT32_MAX, &expiry_s) &&
	       count(properties,
		     mosquitto_property_add_int32(list, MQTT_PROP_MESSAGE_EXPIRY_INTERVAL,
						  (u32)expiry_s),
		     sizeof(u32));
}

void properties_add_attrs(struct properties *properties, const struct vine_event *event,
			  const char *bridge_id)
{
	add_pair(properties, BRIDGE_MARK, bridge_id);
	for (size_t i = 0; i < event->n_attrs; i++) {
		const struct vine_attr *attr = &event->attrs[i];

		if (strcmp(attr->name, BRIDGE_MARK) != 0 &&
		    !add_standard(properties, attr, event) &&
		    !add_pair(properties, attr->name, attr->value))
			log_warn("MQTT cannot carry the attribute %s from %s", attr->name,
				 event->origin);
	}
}
