// SPDX-License-Identifier: BSD-2-Clause
/* The connection to the broker. Its session outlasts an outage, so that QoS 1 loses nothing. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>

#include "base/clock.h"
#include "base/log.h"
#include "mqtt/bridge.h"

#define KEEPALIVE_S 30
#define SESSION_S 300
#define RETRY_US (500 * MSEC)
#define READS_PER_TURN 1024
#define BYTES_PER_TURN MIB

/* Messages may come with a CONNACK, so a backlog could grow with each new connection. */
#define MAX_BACKLOG_BYTES (64 * MIB)

/* A broker queues only so much beyond what is in flight, and drops the rest. */
#define RECEIVE_MAXIMUM UINT16_MAX

/* A bridge that has never worked has wrong settings, and waiting would not mend them. */
static void complain(struct bridge *bridge, const char *why, bool refused)
{
	const struct host_port *where = &bridge->options->broker;

	bridge->failed |= refused && !bridge->has_worked;
	if (bridge->failed)
		log_error(
			"the broker %s, port %u: %s; check --user, the password and the TLS files",
			where->host, where->port, why);
	else if (!bridge->complained)
		log_warn("the broker %s, port %u: %s; trying on", where->host, where->port, why);
	bridge->complained = true;
}

static void on_error(struct bridge *bridge, int err)
{
	const char *why = err == MOSQ_ERR_ERRNO ? strerror(errno) : mosquitto_strerror(err);

	bridge->connected = false;
	bridge->retry_us = clock_now_us() + RETRY_US;
	if (!bridge->failed)
		complain(bridge, *bridge->last_error ? bridge->last_error : why,
			 bridge->tls_refused);
	*bridge->last_error = '\0';
	bridge->tls_refused = false;
}

/*
 * Only the library's log tells a refusal from a connection that broke during the handshake. The
 * broker refuses with an alert, which in TLS 1.3 comes when the handshake seems to be over.
 */
static bool is_tls_refusal(const char *text)
{
	static const char *const signs[] = { "verif", "alert", "Unable to load", "inconsistent" };

	for (size_t i = 0; i < ARRAY_SIZE(signs); i++) {
		if (strstr(text, signs[i]))
			return true;
	}
	return false;
}

static void on_log(struct mosquitto *broker, void *ctx, int level, const char *text)
{
	struct bridge *bridge = ctx;

	(void)broker;
	if (level != MOSQ_LOG_ERR || bridge->tls_refused)
		return;
	bridge->tls_refused = is_tls_refusal(text);
	if (bridge->tls_refused || !*bridge->last_error)
		snprintf(bridge->last_error, sizeof(bridge->last_error), "%s", text);
}

static bool is_available(const mosquitto_property *properties, int feature)
{
	u8 available = 1;

	mosquitto_property_read_byte(properties, feature, &available, false);
	return available;
}

/* The library itself keeps to the Receive Maximum. */
static struct limits read_limits(const mosquitto_property *properties)
{
	struct limits limits = {
		.max_qos = 2,
		.max_packet_bytes = UINT32_MAX,
		.keepalive_s = KEEPALIVE_S,
		.session_s = SESSION_S,
		.has_wildcards = is_available(properties, MQTT_PROP_WILDCARD_SUB_AVAILABLE),
		.has_identifiers = is_available(properties, MQTT_PROP_SUBSCRIPTION_ID_AVAILABLE),
		.has_shared = is_available(properties, MQTT_PROP_SHARED_SUB_AVAILABLE),
	};

	mosquitto_property_read_byte(properties, MQTT_PROP_MAXIMUM_QOS, &limits.max_qos, false);
	mosquitto_property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE,
				      &limits.max_packet_bytes, false);
	mosquitto_property_read_int16(properties, MQTT_PROP_SERVER_KEEP_ALIVE, &limits.keepalive_s,
				      false);
	mosquitto_property_read_int32(properties, MQTT_PROP_SESSION_EXPIRY_INTERVAL,
				      &limits.session_s, false);
	return limits;
}

/*
 * Returns false if the library's client is of no more use. It remembers a limit that the broker has
 * lifted, and would send again for ever a message that a new limit forbids.
 */
static bool adopt_limits(struct bridge *bridge, struct limits limits)
{
	if (bridge->has_limits && (limits.max_qos != bridge->limits.max_qos ||
				   limits.max_packet_bytes != bridge->limits.max_packet_bytes))
		return false;
	bridge->qos = MIN(bridge->options->qos, limits.max_qos);
	if (!bridge->has_limits && bridge->qos < bridge->options->qos)
		log_warn("the broker's Maximum QoS is %d; using that", bridge->qos);
	if (!bridge->has_limits && limits.session_s < SESSION_S)
		log_warn("the broker keeps messages for only %u s of an outage", limits.session_s);
	bridge->limits = limits;
	bridge->has_limits = true;
	return true;
}

static bool is_passing(int reason)
{
	return reason == MQTT_RC_SERVER_UNAVAILABLE || reason == MQTT_RC_SERVER_BUSY ||
	       reason == MQTT_RC_QUOTA_EXCEEDED || reason == MQTT_RC_CONNECTION_RATE_EXCEEDED;
}

static void on_connect(struct mosquitto *broker, void *ctx, int reason, int flags,
		       const mosquitto_property *properties)
{
	struct bridge *bridge = ctx;

	(void)broker;
	if (reason) {
		complain(bridge, mosquitto_reason_string(reason), !is_passing(reason));
		return;
	}
	bridge->needs_client = !adopt_limits(bridge, read_limits(properties));
	if (bridge->needs_client)
		return;
	if (bridge->has_worked)
		log_info("reconnected to the broker%s",
			 flags & 1 ? "" : ", which kept no messages for us");
	else
		subscriptions_confirm_one(bridge);
	if (!bridge->qos)
		bridge->n_in_flight = 0;
	bridge->connected = bridge->has_worked = true;
	bridge->complained = false;
	subscriptions_send(bridge);
}

/* The reason is the broker's from 0x80 on, and else one of the library's errors. */
static void on_disconnect(struct mosquitto *broker, void *ctx, int reason)
{
	struct bridge *bridge = ctx;

	(void)broker;
	if (reason >= MQTT_RC_UNSPECIFIED)
		snprintf(bridge->last_error, sizeof(bridge->last_error), "%s",
			 mosquitto_reason_string(reason));
}

static void on_publish(struct mosquitto *broker, void *ctx, int mid, int reason,
		       const mosquitto_property *properties)
{
	struct bridge *bridge = ctx;

	(void)broker, (void)mid, (void)properties;
	bridge->n_in_flight -= !!bridge->n_in_flight;
	if (reason >= MQTT_RC_UNSPECIFIED)
		log_warn("the broker refused an event: %s", mosquitto_reason_string(reason));
}

static int set_security(struct mosquitto *broker, const struct bridge_options *options)
{
	int err = mosquitto_username_pw_set(broker, options->user, options->password);

	if (err || !options->tls)
		return err;
	return mosquitto_tls_set(broker, options->ca_file,
				 options->ca_file ? NULL : "/etc/ssl/certs", options->cert_file,
				 options->key_file, NULL);
}

bool broker_open(struct bridge *bridge)
{
	char name[sizeof(BRIDGE_MARK) + sizeof(bridge->id)];
	struct mosquitto *broker;
	int err;

	snprintf(name, sizeof(name), BRIDGE_MARK "-%s", bridge->id);
	bridge->broker = broker = mosquitto_new(name, false, bridge);
	err = broker ? set_security(broker, bridge->options) : MOSQ_ERR_NOMEM;
	if (err) {
		log_error("cannot set up the broker's client: %s", mosquitto_strerror(err));
		return false;
	}
	mosquitto_int_option(broker, MOSQ_OPT_PROTOCOL_VERSION, MQTT_PROTOCOL_V5);
	mosquitto_int_option(broker, MOSQ_OPT_RECEIVE_MAXIMUM, RECEIVE_MAXIMUM);
	mosquitto_int_option(broker, MOSQ_OPT_TCP_NODELAY, 1);
	mosquitto_log_callback_set(broker, on_log);
	mosquitto_connect_v5_callback_set(broker, on_connect);
	mosquitto_subscribe_callback_set(broker, subscriptions_on_suback);
	mosquitto_disconnect_callback_set(broker, on_disconnect);
	mosquitto_publish_v5_callback_set(broker, on_publish);
	mosquitto_message_v5_callback_set(broker, inbound_on_message);
	return true;
}

static int dial(struct bridge *bridge)
{
	const struct host_port *where = &bridge->options->broker;
	mosquitto_property *properties = NULL;
	int err;

	mosquitto_property_add_int32(&properties, MQTT_PROP_SESSION_EXPIRY_INTERVAL, SESSION_S);
	err = mosquitto_connect_bind_v5(bridge->broker, where->host, where->port, KEEPALIVE_S, NULL,
					properties);
	mosquitto_property_free_all(&properties);
	return err;
}

static void replace_client(struct bridge *bridge)
{
	log_warn("the broker's limits have changed; connecting anew, without %u events in flight",
		 bridge->n_in_flight);
	mosquitto_destroy(bridge->broker);
	bridge->needs_client = bridge->has_limits = false;
	bridge->n_in_flight = 0;
	bridge->retry_us = 0;
	bridge->failed |= !broker_open(bridge);
}

/* While the daemon has no room, the broker is not read, and holds what comes. */
static bool is_stalled(const struct bridge *bridge)
{
	return bridge->connected && bridge->backlog.first;
}

short broker_events(const struct bridge *bridge)
{
	if (bridge->retry_us != NEVER)
		return 0;
	return (short)((is_stalled(bridge) ? 0 : POLLIN) |
		       (mosquitto_want_write(bridge->broker) ? POLLOUT : 0));
}

/* The library reads a packet at a time, and events share datagrams only if they come together. */
static int read_all(struct bridge *bridge)
{
	int err, waiting, reads = 0;

	do
		err = mosquitto_loop_read(bridge->broker, 1);
	while (!err && ++reads < READS_PER_TURN && bridge->backlog.bytes < BYTES_PER_TURN &&
	       !ioctl(mosquitto_socket(bridge->broker), FIONREAD, &waiting) && waiting);
	return err;
}

/*
 * The library would hang up when the answer to its PINGREQ stays behind unread messages. Any packet
 * counts as a keepalive (3.1.2.10), so a stalled bridge ends a subscription that it never had.
 */
static int keep_alive_stalled(struct bridge *bridge)
{
	u64 now_us = clock_now_us();

	if (!bridge->limits.keepalive_s || now_us < bridge->keepalive_us)
		return 0;
	bridge->keepalive_us = now_us + bridge->limits.keepalive_s * SEC / 3;
	return mosquitto_unsubscribe(bridge->broker, NULL, BRIDGE_MARK "/keepalive");
}

void broker_run(struct bridge *bridge, short revents)
{
	bool stalled = is_stalled(bridge);
	int err = 0;

	if (bridge->retry_us != NEVER) {
		if (clock_now_us() < bridge->retry_us)
			return;
		if (bridge->backlog.bytes > MAX_BACKLOG_BYTES) {
			bridge->retry_us = clock_now_us() + RETRY_US;
			return;
		}
		bridge->retry_us = NEVER;
		err = dial(bridge);
	} else if (stalled) {
		err = keep_alive_stalled(bridge);
	} else if (revents & ~POLLOUT) {
		err = read_all(bridge);
	}
	if (bridge->needs_client) {
		replace_client(bridge);
		return;
	}
	if (!err && mosquitto_want_write(bridge->broker))
		err = mosquitto_loop_write(bridge->broker, 1);
	if (!err && !stalled)
		err = mosquitto_loop_misc(bridge->broker);
	if (err)
		on_error(bridge, err);
}
