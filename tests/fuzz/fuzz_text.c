// SPDX-License-Identifier: BSD-2-Clause
/* What people type: configuration files, flags, key files, numbers, addresses and topics. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/keyring.h"
#include "base/parse.h"
#include "base/topic.h"
#include "base/utf8.h"
#include "client/attrs.h"
#include "daemon/config.h"
#include "fuzz.h"

#define MAX_FLAGS 32

/* Each is followed by the text. */
enum action {
	CONFIG,
	FLAGS, /* separated by zero bytes; loads them and the latest configuration file */
	KEYS,
	VALUE,
	ACTIONS
};

static int config_fd;

void target_begin(void)
{
	config_fd = memfd_create("config", 0);
	fuzz_check(config_fd >= 0);
}

void target_end(void)
{
	close(config_fd);
}

/* Our --config comes last and in two words, so it either wins or is an error. */
static void load(char *flags, size_t len)
{
	char path[32], *argv[MAX_FLAGS + 4] = { "vined" };
	struct config config;
	int argc = 1;

	for (char *flag = flags; flag < flags + len && argc <= MAX_FLAGS; flag += strlen(flag) + 1)
		argv[argc++] = flag;
	snprintf(path, sizeof(path), "/proc/self/fd/%d", config_fd);
	argv[argc++] = "--config";
	argv[argc++] = path;
	if (config_load(&config, argc, argv) != CONFIG_OK)
		return;
	fuzz_check(config.name && strlen(config.name) <= VINE_MAX_NAME);
	fuzz_check(!config.key_file == config.insecure);
	config_free(&config);
	fuzz_accepted();
}

static void read_keys(const struct decoder *d)
{
	struct keyfile keyfile;
	struct keyring keyring;
	struct text text;

	if (text_decode(&text, "keys", d->next, d->left))
		return;
	if (!keyfile_parse(&keyfile, &text)) {
		fuzz_check(keyfile.n_keys && keyfile.n_keys <= VINE_MAX_KEYS);
		keyring_derive(&keyring, &keyfile);
		fuzz_accepted();
	}
	text_free(&text);
}

static void read_value(const char *s, const struct decoder *d)
{
	struct vine_attr attrs[VINE_MAX_ATTRS];
	struct host_port host_port;
	struct addr addr, again;
	u64 number;
	bool flag;

	if (parse_uint(s, 1, UINT32_MAX, &number))
		fuzz_check(number == strtoull(s, NULL, 10));
	if (parse_addr(s, VINE_PORT, &addr))
		fuzz_check(parse_addr(addr_format(&addr).s, 1, &again) &&
			   addr_equal(&addr, &again));
	if (!topic_check_publish(s))
		fuzz_check(utf8_valid(s, strlen(s)) && !topic_check_subscribe(s, false));
	topic_check_subscribe(s, true);
	if (parse_duration(s, &number) + parse_size(s, &number) + parse_bool(s, &flag) +
	    parse_host_port(s, VINE_PORT, &host_port) + attrs_decode(attrs, d->next, d->left))
		fuzz_accepted();
}

void target_step(u8 action, struct decoder *d)
{
	char *s = xcalloc(d->left + 1, 1);

	memcpy(s, d->next, d->left);
	action %= ACTIONS;
	if (action == CONFIG)
		fuzz_check(!ftruncate(config_fd, 0) && pwrite(config_fd, s, d->left, 0) >= 0);
	else if (action == FLAGS)
		load(s, d->left);
	else if (action == KEYS)
		read_keys(d);
	else
		read_value(s, d);
	free(s);
}

void target_write_seeds(void)
{
	static const char *const values[] = { "1.5ms", "64MiB", "off", "[::1]:80", "a.b:1", "x/*" };

	put_literal(seed_step(CONFIG),
		    "[vined]\r\nname = \"a\" # note\nlisten = :9\nadvertise = 127.0.0.1\n"
		    "join = b, [::1]:9\nkey-file = k\ndatapath = tc\ninterface = lo\nleaf = yes\n"
		    "table-size = 8\ngossip-interval = 1s\nbandwidth = 10\nhistory = 8MiB\n"
		    "run-dir = r\npin-dir = /p\ngroup = vine\n");
	put_literal(seed_step(FLAGS), "--check\0--join=c\0--name\0d");
	seed_save("config");

	put_bytes(seed_step(CONFIG), u"\ufeffinsecure = \u201con\u201d", 16 * sizeof(u16));
	put_literal(seed_step(FLAGS), "--name=a");
	seed_save("utf-16");

	put_literal(seed_step(KEYS), "# new\nAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n"
				     "'BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA'\n");
	seed_save("keys");

	for (size_t i = 0; i < ARRAY_SIZE(values); i++)
		put_bytes(seed_step(VALUE), values[i], strlen(values[i]));
	put_literal(seed_step(VALUE), "name\0value\0");
	seed_save("values");
}
