// SPDX-License-Identifier: BSD-2-Clause
/*
 * The client of ZeroMQ: the publisher listens, and each subscriber has a TCP connection to it. An
 * event is one frame with no topic, which is the least that ZeroMQ can do.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

#include "bench/events/tally.h"

#define KEY_CHARS 40

/* The publisher's. Who it is has no bearing on speed, so the key is no secret. */
static const char listener_key[KEY_CHARS + 1] = "0123456789012345678901234567890123456789";

struct zeromq {
	struct bench_client client;
	const struct scenario *scenario;
	void *socket;
	zmq_msg_t message;
};

static void check(int result, const char *what)
{
	if (result < 0)
		die("ZeroMQ cannot %s: %s", what, zmq_strerror(errno));
}

static void set(struct zeromq *z, int option, int value)
{
	check(zmq_setsockopt(z->socket, option, &value, sizeof(value)), "set an option");
}

static int get(struct zeromq *z, int option)
{
	int value;

	check(zmq_getsockopt(z->socket, option, &value, &(size_t){ sizeof(value) }),
	      "get an option");
	return value;
}

static void set_key(struct zeromq *z, int option, const char *key)
{
	check(zmq_setsockopt(z->socket, option, key, KEY_CHARS + 1), "set a key");
}

/* XPUB is PUB that also shows the subscriptions, so that no event is sent too early. */
static void listen_at(struct zeromq *z, const char *endpoint)
{
	set(z, ZMQ_SNDHWM, 0);
	set(z, ZMQ_XPUB_VERBOSE, 1);
	set(z, ZMQ_RCVTIMEO, PATIENCE_MS);
	if (z->scenario->curve) {
		set(z, ZMQ_CURVE_SERVER, 1);
		set_key(z, ZMQ_CURVE_SECRETKEY, listener_key);
	}
	check(zmq_bind(z->socket, endpoint), "listen");
}

static void subscribe_at(struct zeromq *z, const char *endpoint)
{
	char public[KEY_CHARS + 1], secret[KEY_CHARS + 1];

	set(z, ZMQ_RCVHWM, 0);
	set(z, ZMQ_RECONNECT_IVL, 5); /* in ms; the publisher may start later */
	if (z->scenario->curve) {
		check(zmq_curve_public(public, listener_key), "derive a key");
		set_key(z, ZMQ_CURVE_SERVERKEY, public);
		check(zmq_curve_keypair(public, secret), "make a key");
		set_key(z, ZMQ_CURVE_PUBLICKEY, public);
		set_key(z, ZMQ_CURVE_SECRETKEY, secret);
	}
	check(zmq_setsockopt(z->socket, ZMQ_SUBSCRIBE, "", 0), "subscribe");
	check(zmq_connect(z->socket, endpoint), "connect");
}

/* ZMQ_FD signals only what comes after the socket was last found empty. */
static void poll_client(struct bench_client *client)
{
	struct zeromq *z = container_of(client, struct zeromq, client);

	if (client->index == PUBLISHER) {
		if (get(z, ZMQ_EVENTS) & ZMQ_POLLIN)
			die("a subscriber of ZeroMQ came or went");
		return;
	}
	while (zmq_msg_recv(&z->message, z->socket, ZMQ_DONTWAIT) >= 0) {
		if (zmq_msg_size(&z->message) != z->scenario->size)
			die("an event has %zu bytes", zmq_msg_size(&z->message));
		tally_event(client, zmq_msg_data(&z->message));
	}
	check(errno == EAGAIN ? 0 : -1, "receive");
}

/*
 * Each client has a context, whose I/O threads inherit the namespace and make the connections. The
 * publisher encrypts once for each subscriber, so it gets a thread for each core.
 */
static struct bench_client *open_client(const struct scenario *scenario, int index)
{
	struct zeromq *z = xcalloc(1, sizeof(*z));
	long threads = MIN(sysconf(_SC_NPROCESSORS_ONLN), scenario->n_clients - 1);
	char endpoint[128];
	void *context;

	if (!scenario->server)
		die("ZeroMQ needs --server ADDR:PORT, an address of its publisher");
	snprintf(endpoint, sizeof(endpoint), "tcp://%s", scenario->server);
	if (strcmp(scenario->places[index], "-") != 0)
		host_enter(scenario->places[index]);
	context = zmq_ctx_new();
	check(zmq_ctx_set(context, ZMQ_IO_THREADS, index == PUBLISHER ? (int)threads : 1), "start");
	z->scenario = scenario;
	z->socket = zmq_socket(context, index == PUBLISHER ? ZMQ_XPUB : ZMQ_SUB);
	check(z->socket ? 0 : -1, "make a socket");
	zmq_msg_init(&z->message);
	(index == PUBLISHER ? listen_at : subscribe_at)(z, endpoint);
	z->client = (struct bench_client){ .index = index, .fd = get(z, ZMQ_FD) };
	if (index != PUBLISHER)
		poll_client(&z->client);
	return &z->client;
}

static void meet(struct bench_client *publisher)
{
	struct zeromq *z = container_of(publisher, struct zeromq, client);

	for (int i = PUBLISHER + 1; i < z->scenario->n_clients; i++)
		check(zmq_msg_recv(&z->message, z->socket, 0), "hear from every subscriber");
}

/* With no high-water mark nothing is dropped or refused. The window bounds the queues. */
static bool publish(struct bench_client *client, const u8 *payload)
{
	struct zeromq *z = container_of(client, struct zeromq, client);

	check(zmq_send(z->socket, payload, z->scenario->size, ZMQ_DONTWAIT), "send");
	return true;
}

const struct client_ops zeromq_ops = {
	.open = open_client,
	.meet = meet,
	.publish = publish,
	.poll = poll_client,
};
