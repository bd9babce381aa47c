// SPDX-License-Identifier: BSD-2-Clause
/*
 * Gives a bridge the same id at each start, so that it finds its session at the broker again. The
 * id depends on the patterns, so no session has subscriptions that its bridge did not ask for.
 */
#include <errno.h>
#include <jansson.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"
#include "mqtt/bridge.h"

#define MAX_TWINS 64 /* bridges that run at once with the same node, broker and patterns */

static void hash_text(crypto_hash_sha256_state *state, const char *text)
{
	crypto_hash_sha256_update(state, (const u8 *)text, strlen(text) + 1);
}

static void hash_patterns(crypto_hash_sha256_state *state, const struct patterns *patterns)
{
	for (size_t i = 0; i < patterns->count; i++)
		hash_text(state, patterns->list[i]);
	hash_text(state, "");
}

static void derive_id(struct bridge *bridge, const char *node_name, int twin)
{
	const struct bridge_options *options = bridge->options;
	u8 hash[crypto_hash_sha256_BYTES];
	crypto_hash_sha256_state state;
	char numbers[32];

	snprintf(numbers, sizeof(numbers), "%u %d", options->broker.port, twin);
	crypto_hash_sha256_init(&state);
	hash_text(&state, node_name);
	hash_text(&state, options->broker.host);
	hash_text(&state, numbers);
	hash_text(&state, options->user ?: "");
	hash_patterns(&state, &options->from_mqtt);
	hash_patterns(&state, &options->to_mqtt);
	crypto_hash_sha256_final(&state, hash);
	sodium_bin2hex(bridge->id, sizeof(bridge->id), hash, BRIDGE_ID_CHARS / 2);
	snprintf(bridge->reply_topic, sizeof(bridge->reply_topic), REPLY_PREFIX "%s", bridge->id);
}

/*
 * Two clients with one id would throw each other off the broker for ever (3.1.4). An abstract
 * socket holds the id until the process ends, and needs no directory that it may write to.
 */
static int claim_id(const struct bridge *bridge)
{
	struct sockaddr_un name = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), err;

	if (fd < 0)
		return -errno;
	snprintf(name.sun_path + 1, sizeof(name.sun_path) - 1, BRIDGE_MARK "-%s", bridge->id);
	err = bind(fd, (struct sockaddr *)&name, sizeof(name)) ? -errno : 0;
	if (err)
		close(fd);
	return err;
}

bool identity_choose(struct bridge *bridge, int timeout_ms)
{
	int err = -EADDRINUSE;
	json_t *status;
	char *text;

	if (vine_query(bridge->publisher, "status", NULL, &text, timeout_ms)) {
		log_error("%s", vine_error(bridge->publisher));
		return false;
	}
	status = json_loads(text, 0, NULL);
	free(text);
	for (int twin = 0; twin < MAX_TWINS && err == -EADDRINUSE; twin++) {
		derive_id(bridge, json_string_value(json_object_get(status, "name")) ?: "", twin);
		err = claim_id(bridge);
	}
	json_decref(status);
	if (err)
		log_error("cannot claim a client id: %s; do %d bridges run with these flags?",
			  strerror(-err), MAX_TWINS);
	return !err;
}
