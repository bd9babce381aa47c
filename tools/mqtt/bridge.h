/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the parts of vine-mqtt share: broker.c keeps the connection, and carry.c moves messages.
 *
 * A bridge marks all that it carries. It leaves its own events alone when they come back from the
 * daemon, and takes nothing from a broker that any bridge put there. So nothing enters the overlay
 * twice, however the brokers are joined.
 */
#ifndef MQTT_BRIDGE_H
#define MQTT_BRIDGE_H

#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <signal.h>

#include "client/vine.h"
#include "mqtt/options.h"

#define BRIDGE_MARK "vine-mqtt" /* the name of an attribute, and of a user property */

struct bridge {
	const struct options *options;
	char id[17];
	struct mosquitto *broker;

	/* Two, so that one can wait for room while the other's events wait for the broker. */
	struct vine *publisher, *subscriber;

	bool connected;
	bool complained; /* of the present outage */
	bool has_worked;
	bool failed;
	u64 retry_us;
	char last_error[256];	  /* of libmosquitto's own */
	size_t n_subscribing;	  /* patterns that either side has yet to confirm */
	unsigned int n_in_flight; /* messages that the broker has yet to take */
	volatile sig_atomic_t stopping;
};

/* broker.c */
bool broker_open(struct bridge *bridge);

/* Connects when it is time, and reads and writes what it can. */
void broker_run(struct bridge *bridge, short revents);

/* carry.c */
void carry_from_mqtt(struct mosquitto *broker, void *ctx, const struct mosquitto_message *message,
		     const mosquitto_property *properties);
bool carry_has_room(const struct bridge *bridge);
void carry_to_mqtt(struct bridge *bridge);

/* Sends what is held for a batch, and says when the daemon goes or comes. */
void carry_flush(struct bridge *bridge);

/* Says "bridging" after the last. */
void carry_on_subscribed(struct bridge *bridge);

#endif
