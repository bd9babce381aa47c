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
			 strstr(bridge->last_error, "verif"));
	*bridge->last_error = '\0';
}

static void on_log(struct mosquitto *broker, void *ctx, int level, const char *text)
{
	struct bridge *bridge = ctx;

	(void)broker;
	if (level == MOSQ_LOG_ERR && !*bridge->last_error)
		snprintf(bridge->last_error, sizeof(bridge->last_error), "%s", text);
}

/* Each has its number from 1, by which carry_from_mqtt() tells overlapping patterns apart. */
static void subscribe(struct bridge *bridge)
{
	const struct patterns *patterns = &bridge->options->from_mqtt;

	for (size_t i = 0; i < patterns->count; i++) {
		mosquitto_property *properties = NULL;

		mosquitto_property_add_varint(&properties, MQTT_PROP_SUBSCRIPTION_IDENTIFIER,
					      i + 1);
		mosquitto_subscribe_v5(
			bridge->broker, NULL, patterns->list[i], bridge->options->qos,
			MQTT_SUB_OPT_NO_LOCAL | MQTT_SUB_OPT_SEND_RETAIN_NEVER, properties);
		mosquitto_property_free_all(&properties);
	}
}

static void on_connect(struct mosquitto *broker, void *ctx, int reason, int flags,
		       const mosquitto_property *properties)
{
	struct bridge *bridge = ctx;

	(void)broker, (void)properties;
	if (reason) {
		complain(bridge, mosquitto_reason_string(reason), true);
		return;
	}
	if (bridge->has_worked)
		log_info("reconnected to the broker%s",
			 flags & 1 ? "" : ", which kept no messages for us");
	else
		carry_on_subscribed(bridge);
	if (!bridge->options->qos)
		bridge->n_in_flight = 0;
	bridge->connected = bridge->has_worked = true;
	bridge->complained = false;
	subscribe(bridge);
}

static void on_subscribe(struct mosquitto *broker, void *ctx, int mid, int n, const int *granted)
{
	struct bridge *bridge = ctx;

	(void)broker, (void)mid;
	if (n && *granted < MQTT_RC_UNSPECIFIED) {
		carry_on_subscribed(bridge);
		return;
	}
	log_error("the broker refused a subscription: %s",
		  mosquitto_reason_string(n ? *granted : MQTT_RC_UNSPECIFIED));
	bridge->failed = true;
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

static int set_security(struct mosquitto *broker, const struct options *options)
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
	mosquitto_subscribe_callback_set(broker, on_subscribe);
	mosquitto_publish_v5_callback_set(broker, on_publish);
	mosquitto_message_v5_callback_set(broker, carry_from_mqtt);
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

/* The library reads a packet at a time, and events share datagrams only if they come together. */
static int read_all(struct mosquitto *broker)
{
	int err, waiting, reads = 0;

	do
		err = mosquitto_loop_read(broker, 1);
	while (!err && ++reads < READS_PER_TURN &&
	       !ioctl(mosquitto_socket(broker), FIONREAD, &waiting) && waiting);
	return err;
}

void broker_run(struct bridge *bridge, short revents)
{
	struct mosquitto *broker = bridge->broker;
	int err = 0;

	if (bridge->retry_us != NEVER) {
		if (clock_now_us() < bridge->retry_us)
			return;
		bridge->retry_us = NEVER;
		err = dial(bridge);
	} else if (revents & ~POLLOUT) {
		err = read_all(broker);
	}
	if (!err && mosquitto_want_write(broker))
		err = mosquitto_loop_write(broker, 1);
	if (!err)
		err = mosquitto_loop_misc(broker);
	if (err)
		on_error(bridge, err);
}
