// SPDX-License-Identifier: BSD-2-Clause
/* vine-mqtt: opens both sides, and turns the loop. */
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "base/clock.h"
#include "base/log.h"
#include "mqtt/bridge.h"

#define TURN_MS 250
#define PATIENCE_MS 5000

static struct bridge bridge;

static void on_signal(int number)
{
	(void)number;
	bridge.stopping = true;
}

static bool open_handle(struct vine **vine, const struct patterns *patterns)
{
	int err;

	*vine = vine_new();
	if (!*vine)
		abort();
	err = vine_connect(*vine, bridge.options->run_dir, PATIENCE_MS);
	for (size_t i = 0; !err && patterns && i < patterns->count; i++)
		err = vine_subscribe(*vine, patterns->list[i], NULL);
	if (!err && vine_fd(*vine) >= 0)
		return true;
	log_error("%s", vine_error(*vine));
	return false;
}

static void turn(void)
{
	struct pollfd fds[] = {
		{ .fd = bridge.retry_us == NEVER ? mosquitto_socket(bridge.broker) : -1,
		  .events = mosquitto_want_write(bridge.broker) ? POLLIN | POLLOUT : POLLIN },
		{ .fd = vine_fd(bridge.publisher), .events = POLLIN },
		{ .fd = carry_has_room(&bridge) ? vine_fd(bridge.subscriber) : -1,
		  .events = POLLIN },
	};

	poll(fds, ARRAY_SIZE(fds), bridge.retry_us ? TURN_MS : 0);
	broker_run(&bridge, fds[0].revents);
	carry_flush(&bridge);
	carry_to_mqtt(&bridge);
}

/* What has been taken from one side goes on to the other, and the broker forgets the session. */
static void finish(void)
{
	u64 end_us = clock_now_us() + PATIENCE_MS * MSEC;
	mosquitto_property *properties = NULL;

	while (bridge.connected && bridge.n_in_flight && clock_now_us() < end_us)
		turn();
	if (bridge.n_in_flight) {
		log_error("the broker has not taken %u events", bridge.n_in_flight);
		bridge.failed = true;
	}
	mosquitto_property_add_int32(&properties, MQTT_PROP_SESSION_EXPIRY_INTERVAL, 0);
	mosquitto_disconnect_v5(bridge.broker, MQTT_RC_NORMAL_DISCONNECTION, properties);
	mosquitto_property_free_all(&properties);
	if (vine_flush(bridge.publisher, PATIENCE_MS)) {
		log_error("%s", vine_error(bridge.publisher));
		bridge.failed = true;
	}
}

int main(int argc, char **argv)
{
	static struct options options;
	struct sigaction stop = { .sa_handler = on_signal };
	u64 id;

	options_parse(&options, argc, argv);
	if (getrandom(&id, sizeof(id), 0) != sizeof(id) || mosquitto_lib_init())
		abort();
	snprintf(bridge.id, sizeof(bridge.id), "%012" PRIx64, id >> 16);
	bridge.options = &options;
	bridge.n_subscribing = 1 + options.from_mqtt.count + options.to_mqtt.count;
	signal(SIGPIPE, SIG_IGN);
	sigaction(SIGTERM, &stop, NULL);
	sigaction(SIGINT, &stop, NULL);
	if (!open_handle(&bridge.publisher, NULL) ||
	    !open_handle(&bridge.subscriber, &options.to_mqtt) || !broker_open(&bridge))
		return EXIT_FAILURE;
	while (!bridge.stopping && !bridge.failed)
		turn();
	finish();
	mosquitto_destroy(bridge.broker);
	vine_close(bridge.publisher);
	vine_close(bridge.subscriber);
	return bridge.failed;
}
