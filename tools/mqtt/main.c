// SPDX-License-Identifier: BSD-2-Clause
/* vine-mqtt: opens both sides, and turns the loop. */
#include <poll.h>
#include <sodium.h>
#include <stdlib.h>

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
	short events = broker_events(&bridge);
	struct pollfd fds[] = {
		{ .fd = events ? mosquitto_socket(bridge.broker) : -1, .events = events },
		{ .fd = vine_fd(bridge.publisher), .events = POLLIN },
		{ .fd = outbound_has_room(&bridge) ? vine_fd(bridge.subscriber) : -1,
		  .events = POLLIN },
	};

	poll(fds, ARRAY_SIZE(fds), bridge.retry_us ? TURN_MS : 0);
	broker_run(&bridge, fds[0].revents);
	inbound_run(&bridge);
	outbound_run(&bridge);
}

/* What has been taken from one side goes on to the other. The session stays for the next start. */
static void finish(void)
{
	u64 end_us = clock_now_us() + PATIENCE_MS * MSEC;
	size_t n_left;

	while (((bridge.connected && bridge.n_in_flight) || bridge.backlog.first) &&
	       clock_now_us() < end_us)
		turn();
	if (bridge.n_in_flight) {
		log_error("the broker has not taken %u events", bridge.n_in_flight);
		bridge.failed = true;
	}
	mosquitto_disconnect(bridge.broker);
	n_left = inbound_discard(&bridge);
	if (n_left) {
		log_error("the daemon has not taken %zu messages", n_left);
		bridge.failed = true;
	}
	if (vine_flush(bridge.publisher, PATIENCE_MS)) {
		log_error("%s", vine_error(bridge.publisher));
		bridge.failed = true;
	}
}

int main(int argc, char **argv)
{
	static struct bridge_options options;
	struct sigaction stop = { .sa_handler = on_signal };

	options_parse(&options, argc, argv);
	if (sodium_init() < 0 || mosquitto_lib_init())
		abort();

	/* A reply to a request from before a restart must not pass for that to a later one. */
	randombytes_buf(&bridge.last_correlation, sizeof(bridge.last_correlation));
	bridge.options = &options;

	/* The connection counts as one, and so does the reply topic. */
	bridge.n_subscribing =
		1 + options.from_mqtt.count + options.to_mqtt.count + !!options.to_mqtt.count;
	signal(SIGPIPE, SIG_IGN);
	sigaction(SIGTERM, &stop, NULL);
	sigaction(SIGINT, &stop, NULL);
	if (!open_handle(&bridge.publisher, NULL) || !identity_choose(&bridge, PATIENCE_MS) ||
	    !open_handle(&bridge.subscriber, &options.to_mqtt) || !broker_open(&bridge))
		return EXIT_FAILURE;
	while (!bridge.stopping && !bridge.failed)
		turn();
	finish();
	mosquitto_destroy(bridge.broker);
	vine_close(bridge.publisher);
	vine_close(bridge.subscriber);
	requests_clear(&bridge.from_mqtt);
	requests_clear(&bridge.to_mqtt);
	return bridge.failed;
}
