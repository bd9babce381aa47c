// SPDX-License-Identifier: BSD-2-Clause
/* From the daemon to the broker: each event, request and reply becomes a message. */
#include <inttypes.h>
#include <string.h>

#include "base/log.h"
#include "mqtt/bridge.h"

/* Past this, events wait in the daemon, which slows their publishers or reports a gap. */
#define MAX_IN_FLIGHT 256

/* Replies cannot wait there, as they come on the handle that must be read to publish. */
#define MAX_IN_FLIGHT_WITH_REPLIES MAX_REQUESTS

static size_t with_length(size_t bytes)
{
	size_t total = bytes + 1;

	while (bytes >>= 7)
		total++;
	return total;
}

/* Of a PUBLISH (3.3). The library's own check is short by a few bytes. */
static size_t packet_bytes(const struct bridge *bridge, const char *topic,
			   const struct properties *properties, size_t payload_len)
{
	size_t packet_id_bytes = bridge->qos ? sizeof(u16) : 0;

	return 1 + with_length(sizeof(u16) + strlen(topic) + packet_id_bytes +
			       with_length(properties->bytes) + payload_len);
}

/* Frees the properties. */
static void publish(struct bridge *bridge, const char *topic, const struct vine_event *event,
		    struct properties *properties)
{
	int err = MOSQ_ERR_OVERSIZE_PACKET;

	properties_add_attrs(properties, event, bridge->id);
	bridge->n_in_flight++;
	if (packet_bytes(bridge, topic, properties, event->len) <= bridge->limits.max_packet_bytes)
		err = mosquitto_publish_v5(bridge->broker, NULL, topic, (int)event->len,
					   event->payload, bridge->qos, false, properties->list);
	mosquitto_property_free_all(&properties->list);

	/* With QoS, the library keeps what met a broken connection, and sends it over the next. */
	if (!err || (bridge->qos && (err == MOSQ_ERR_NO_CONN || err == MOSQ_ERR_CONN_LOST ||
				     err == MOSQ_ERR_ERRNO)))
		return;
	bridge->n_in_flight--;
	log_warn("left out an event on %.255s: %s", topic,
		 err == MOSQ_ERR_OVERSIZE_PACKET ? "it is over the broker's Maximum Packet Size"
						 : mosquitto_strerror(err));
}

/*
 * The Correlation Data is a number, and not reply_to itself. A client of the broker's could make up
 * such a string, and so reach what --from-mqtt keeps it from.
 */
static void send_event(struct bridge *bridge, const struct vine_event *event)
{
	struct properties properties = { 0 };

	if (event->reply_to && bridge->hears_replies) {
		u64 number = ++bridge->last_correlation;

		requests_add(&bridge->to_mqtt, number, event->reply_to, NULL, 0);
		properties_add_request(&properties, bridge->reply_topic, &number, sizeof(number));
	}
	publish(bridge, event->topic, event, &properties);
}

void outbound_reply(struct bridge *bridge, const struct vine_event *reply)
{
	const struct bridge_request *request = requests_find(&bridge->from_mqtt, reply->request);
	struct properties properties = { 0 };

	if (!request) {
		log_warn("left out a reply from %s: its request is no longer among the latest",
			 reply->origin);
	} else if (bridge->n_in_flight >= MAX_IN_FLIGHT_WITH_REPLIES) {
		log_warn("left out a reply from %s: %u messages wait for the broker", reply->origin,
			 bridge->n_in_flight);
	} else {
		properties_add_request(&properties, NULL, request->correlation,
				       request->correlation_len);
		publish(bridge, request->reply_to, reply, &properties);
	}
}

static bool is_own(const struct bridge *bridge, const struct vine_event *event)
{
	return event->n_attrs && !strcmp(event->attrs[0].name, BRIDGE_MARK) &&
	       !strcmp(event->attrs[0].value, bridge->id);
}

bool outbound_has_room(const struct bridge *bridge)
{
	return bridge->connected && bridge->n_in_flight < MAX_IN_FLIGHT && !bridge->stopping;
}

void outbound_run(struct bridge *bridge)
{
	const struct vine_event *event;

	for (int i = 0; i < MAX_IN_FLIGHT && outbound_has_room(bridge) &&
			!vine_next(bridge->subscriber, &event, 0);
	     i++) {
		if (event->kind == VINE_EVENT && !is_own(bridge, event)) {
			send_event(bridge, event);
		} else if (event->kind == VINE_GAP && event->lost == VINE_LOST_UNKNOWN) {
			log_warn("events on %s may have been lost", event->topic);
		} else if (event->kind == VINE_GAP) {
			log_warn("%" PRIu64 " events on %s were lost", event->lost, event->topic);
		} else if (event->kind == VINE_SUBSCRIBED) {
			subscriptions_confirm_one(bridge);
		} else if (event->kind == VINE_REFUSED) {
			log_error("the daemon refused %s: %s", event->topic, event->message);
			bridge->failed = true;
		}
	}
}
