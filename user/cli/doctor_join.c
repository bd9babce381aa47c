// SPDX-License-Identifier: BSD-2-Clause
/* Sends each join node a hello. It keeps an offer for a moment, and nothing more comes of it. */
#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/doctor.h"
#include "daemon/handshake.h"
#include "daemon/joiner.h"

#define TRIES 3
#define TRY_MS 400

/* Returns NULL if the node has answered, and else what is wrong. */
static const char *shake_hands(int fd, const struct keyring *keyring, struct handshake *welcome)
{
	struct handshake hello = { .type = VINE_TYPE_HELLO, .sender = { "doctor", .leaf = true } };
	u8 buf[HANDSHAKE_BYTES];
	ssize_t len;

	hello.sender.epoch = 1 + (u64)randombytes_random();
	for (int i = 0; i < TRIES; i++) {
		randombytes_buf(hello.challenges.initiator, CHALLENGE_BYTES);
		handshake_seal(buf, &hello, &keyring->keys[0]);
		if (send(fd, buf, sizeof(buf), 0) < 0)
			return strerror(errno);
		if (poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, TRY_MS) <= 0)
			continue;
		len = recv(fd, buf, sizeof(buf), 0);
		if (len < 0)
			return errno == ECONNREFUSED ? "nothing listens there; start its daemon"
						     : JOIN_NO_ANSWER;
		if (handshake_open(welcome, buf, (size_t)len, keyring) == ACCEPTED)
			return welcome->sender.leaf ? JOIN_LEAF : NULL;
	}
	return JOIN_NO_ANSWER;
}

static const char *greet(const struct config_join *node, const struct keyring *keyring,
			 struct handshake *welcome)
{
	struct addrinfo hints = { .ai_socktype = SOCK_DGRAM }, *list;
	const char *fault = JOIN_NO_ADDRESS;
	char port[8];

	snprintf(port, sizeof(port), "%u", node->port);
	if (getaddrinfo(node->host, port, &hints, &list))
		return fault;
	for (const struct addrinfo *ai = list; ai && fault; ai = ai->ai_next) {
		int fd = socket(ai->ai_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);

		if (fd < 0)
			continue;
		fault = connect(fd, ai->ai_addr, ai->ai_addrlen)
				? "this host has no route to it"
				: shake_hands(fd, keyring, welcome);
		close(fd);
	}
	freeaddrinfo(list);
	return fault;
}

void doctor_greet_join_nodes(struct doctor *doctor)
{
	const struct config *config = &doctor->config;
	struct keyring keyring;

	fflush(stdout);
	if (sodium_init() < 0 || !keyring_load(&keyring, config->key_file)) {
		doctor_say(doctor, VERDICT_FAIL, "key", "cannot be used, for the reason above");
		return;
	}
	for (const struct config_join *node = config->join; node < config->join + config->n_join;
	     node++) {
		struct handshake welcome = { 0 };
		const char *fault = greet(node, &keyring, &welcome);

		doctor_say(doctor, fault ? VERDICT_FAIL : VERDICT_OK, "join", "%s, port %u: %s%s",
			   node->host, node->port, fault ?: "answers as ",
			   fault ? "" : welcome.sender.name);
	}
	if (!config->n_join)
		doctor_say(doctor, VERDICT_OK, "join", "none: this is a first node");
	sodium_memzero(&keyring, sizeof(keyring));
}
