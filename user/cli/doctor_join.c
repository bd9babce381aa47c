// SPDX-License-Identifier: BSD-2-Clause
#include "cli/doctor_join.h"

#include <errno.h>
#include <poll.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "session/handshake.h"
#include "session/joiner.h"
#include "session/lookup.h"

#define TRIES 3
#define TRY_MS 250

static bool inquire(int fd, const struct keyring *keyring, struct protocol protocol)
{
	struct handshake hello = handshake_inquiry(protocol);
	u8 buf[HANDSHAKE_BYTES];

	randombytes_buf(hello.challenges.initiator, CHALLENGE_BYTES);
	return send(fd, buf, handshake_seal(buf, &hello, &keyring->keys[0]), 0) >= 0;
}

/* Returns NULL if the node has answered, and else what is wrong. */
static const char *shake_hands(int fd, const struct keyring *keyring, struct handshake *welcome)
{
	u8 buf[HANDSHAKE_BYTES];
	ssize_t len;

	/*
	 * Protocol version 1 ignores newer hellos, so every other try is in that version's format.
	 */
	for (int i = 0; i < 2 * TRIES; i++) {
		if (!inquire(fd, keyring, i % 2 ? RETIRED_PROTOCOL : OWN_PROTOCOL))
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
	struct addr addrs[LOOKUP_MAX_ADDRESSES];
	size_t n = lookup_addresses(node->host, addrs);
	const char *fault = JOIN_NO_ADDRESS;

	for (struct addr *addr = addrs; addr < addrs + n && fault; addr++) {
		struct sockaddr_storage ss;
		unsigned int len;
		int fd;

		addr->port = node->port;
		len = addr_to_sockaddr(addr, &ss);
		fd = socket(ss.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
		if (fd < 0)
			continue;
		fault = connect(fd, (struct sockaddr *)&ss, len)
				? "this host has no route to it"
				: shake_hands(fd, keyring, welcome);
		close(fd);
	}
	return fault;
}

static void check_join_node(struct doctor *doctor, const struct config_join *node,
			    const struct keyring *keyring)
{
	struct handshake welcome = { 0 };
	const char *fault = greet(node, keyring, &welcome);
	const struct identity *them = &welcome.sender;

	if (fault)
		doctor_say(doctor, VERDICT_FAIL, "join", "%s, port %u: %s", node->host, node->port,
			   fault);
	else if (protocol_agree(&OWN_PROTOCOL, &them->protocol))
		doctor_say(doctor, VERDICT_OK, "join", "%s, port %u: answers as %s", node->host,
			   node->port, them->name);
	else
		doctor_say(doctor, VERDICT_FAIL, "join", "%s, port %u: %s %s", node->host,
			   node->port, them->name,
			   protocol_advice(&OWN_PROTOCOL, &them->protocol).s);
}

void doctor_check_join_nodes(struct doctor *doctor)
{
	const struct config *config = &doctor->config;
	struct keyring keyring;

	fflush(stdout);
	if (sodium_init() < 0 || !keyring_load(&keyring, config->key_file)) {
		doctor_say(doctor, VERDICT_FAIL, "key", "cannot be used, for the reason above");
		return;
	}
	for (const struct config_join *node = config->join; node < config->join + config->n_join;
	     node++)
		check_join_node(doctor, node, &keyring);
	if (!config->n_join)
		doctor_say(doctor, VERDICT_OK, "join", "none: this is a first node");
	sodium_memzero(&keyring, sizeof(keyring));
}
