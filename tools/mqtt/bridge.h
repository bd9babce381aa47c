/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the parts of vine-mqtt share. Section numbers are those of MQTT 5.0.
 *
 * A bridge marks all that it carries. It leaves its own events alone when they come back from the
 * daemon, and takes no event from a broker that any bridge put there. So nothing enters the overlay
 * twice, however the brokers are joined.
 */
#ifndef MQTT_BRIDGE_H
#define MQTT_BRIDGE_H

#include <signal.h>

#include "mqtt/message.h"
#include "mqtt/options.h"
#include "mqtt/requests.h"

#define BRIDGE_ID_CHARS 12
#define REPLY_PREFIX BRIDGE_MARK "/reply/" /* and a bridge's id make its Response Topic */

/* What the broker's CONNACK allows (3.2.2.3). */
struct limits {
	u8 max_qos;
	u32 max_packet_bytes;
	u16 keepalive_s;
	u32 session_s;
	bool has_wildcards, has_identifiers, has_shared;
};

/* Messages that the broker has handed over and libvine has yet to take, oldest first. */
struct backlog {
	struct bridge_message *first, *last;
	size_t bytes;
};

struct bridge {
	const struct bridge_options *options;
	char id[BRIDGE_ID_CHARS + 1];
	char reply_topic[sizeof(REPLY_PREFIX) + BRIDGE_ID_CHARS];
	struct mosquitto *broker;

	/* Two, so that one can wait for room while the other's events wait for the broker. */
	struct vine *publisher, *subscriber;

	struct backlog backlog;
	struct requests from_mqtt; /* by libvine's number: Response Topic and Correlation Data */
	struct requests to_mqtt;   /* by the bridge's Correlation Data: reply_to */
	u64 last_correlation;

	struct limits limits;
	bool has_limits;   /* the library's client has seen a CONNACK */
	bool needs_client; /* as the limits have changed since */
	int qos;
	int reply_mid; /* of the SUBSCRIBE for the reply topic, or 0 */
	bool hears_replies;

	bool connected;
	bool complained; /* of the present outage */
	bool has_worked;
	bool failed;
	u64 retry_us, keepalive_us;
	char last_error[256];	  /* of libmosquitto's own, or the reason in a DISCONNECT */
	bool tls_refused;	  /* by either side, on the present connection */
	size_t n_subscribing;	  /* patterns that either side has yet to confirm */
	unsigned int n_in_flight; /* messages that the broker has yet to take */
	volatile sig_atomic_t stopping;
};

/* identity.c: sets the id and the reply topic. The publisher is connected. */
bool identity_choose(struct bridge *bridge, int timeout_ms);

/* broker.c */
bool broker_open(struct bridge *bridge);

/* What to poll the broker's socket for, which may be nothing. */
short broker_events(const struct bridge *bridge);

/* Connects when it is time, and reads and writes what it can. */
void broker_run(struct bridge *bridge, short revents);

/* subscriptions.c */
void subscriptions_send(struct bridge *bridge);
void subscriptions_on_suback(struct mosquitto *broker, void *ctx, int mid, int n,
			     const int *granted);

/* Says "bridging" after the last. */
void subscriptions_confirm_one(struct bridge *bridge);

/* A broker may send a copy for each pattern that matches. That of the first one counts. */
bool subscriptions_is_first_copy(const struct bridge *bridge, const char *topic,
				 const mosquitto_property *properties);

/* inbound.c */
void inbound_on_message(struct mosquitto *broker, void *ctx, const struct mosquitto_message *raw,
			const mosquitto_property *properties);

/* Gives the daemon as much of the backlog as it has room for, and takes replies and notices. */
void inbound_run(struct bridge *bridge);

/* Empties the backlog, and returns how many messages it had. */
size_t inbound_discard(struct bridge *bridge);

/* outbound.c */
bool outbound_has_room(const struct bridge *bridge);
void outbound_run(struct bridge *bridge);
void outbound_reply(struct bridge *bridge, const struct vine_event *reply);

#endif
