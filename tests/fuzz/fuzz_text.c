// SPDX-License-Identifier: BSD-2-Clause
/* What people type: configuration files, flags, key files, numbers, addresses, topics, filters. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/keyring.h"
#include "base/parse.h"
#include "base/topic.h"
#include "base/utf8.h"
#include "client/attrs.h"
#include "config/config.h"
#include "delivery/filtered.h"
#include "fuzz.h"
#include "overlay/gosskip/order.h"

#define MAX_FLAGS 32

/* Each is followed by the text. */
enum action {
	CONFIG,
	FLAGS, /* separated by zero bytes; loads them and the latest configuration file */
	KEYS,
	VALUE,
	FILTER, /* a pattern, a filter and a topic, each ended by a zero byte, then attributes */
	SHAPE,
	FILTERED,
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
		fuzz_check(utf8_valid(s, strlen(s)) && !topic_check_pattern(s));
	if (parse_duration(s, &number) + parse_size(s, &number) + parse_bool(s, &flag) +
	    parse_host_port(s, VINE_PORT, &host_port) + attrs_decode(attrs, d->next, d->left))
		fuzz_accepted();
}

static void check_order(const char *pattern, const struct filter *where, const char *topic,
			const struct decoder *attrs)
{
	bool matches = pattern_matches(pattern, topic) &&
		       (!where || filter_matches(where, attrs->next, attrs->left));

	for (unsigned int level = 0; level < ORDER_LEVELS; level++) {
		struct order_key key;
		struct key_range span;
		struct filter_template shape;
		bool found;

		order_coarse_key(pattern, where, level, &shape, &key);
		fuzz_check(template_is_valid(&shape) && template_is_bare(&shape) == !where);
		found = order_event_range(&shape, topic, attrs->next, attrs->left, &span) &&
			memcmp(&span.low, &key, sizeof(key)) <= 0 &&
			memcmp(&key, &span.high, sizeof(key)) <= 0;
		fuzz_check(found || !matches);
	}
	if (matches)
		fuzz_accepted();
}

/* The decoder is on a copy of the input that ends in an extra zero byte. */
static const char *get_text(struct decoder *d)
{
	const char *text = (const char *)d->next;

	get_bytes(d, MIN(strlen(text) + 1, d->left));
	return text;
}

static void read_filter(struct decoder d)
{
	const char *pattern = get_text(&d), *text = get_text(&d), *topic = get_text(&d);
	struct filter_error error;
	struct filter *where = filter_parse(text, &error);

	fuzz_check(where || (error.reason && error.position <= strlen(text)));
	if (!topic_check_pattern(pattern) && !topic_check_exact(topic))
		check_order(pattern, where, topic, &d);
	free(where);
}

static void read_shape(struct decoder *d)
{
	struct filter_template shape = { .len = get_u8(d) };
	struct key_range span;

	get_copy(d, shape.bytes, MIN(shape.len, sizeof(shape.bytes)));
	if (template_is_valid(&shape) && order_event_range(&shape, "a/b", d->next, d->left, &span))
		fuzz_check(memcmp(&span.low, &span.high, sizeof(span.low)) <= 0);
}

static void read_filtered(const struct decoder *d)
{
	struct filtered_event filtered;

	if (filtered_decode(&filtered, d->next, d->left)) {
		fuzz_touch(filtered.record.payload, filtered.record.payload_len);
		fuzz_accepted();
	}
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
	else if (action == FILTER)
		read_filter(DECODER((const u8 *)s, d->left));
	else if (action == SHAPE)
		read_shape(d);
	else if (action == FILTERED)
		read_filtered(d);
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
		    "run-dir = r\npin-dir = /p\ngroup = vine\nmetrics = [::1]:9463\n"
		    "nats = 127.0.0.1:4222\nnats-token-file = t\n");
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

	put_literal(seed_step(FILTER),
		    "a/+/#\0k=\"x,\\\"\", n>-1.5e1,n<=20\0a/b\0k\0x,\"\0n\0+7\0");
	put_literal(seed_step(FILTER), "#\0k^=x,k~=y,k!=z,n=1.0,s<m\0t\0k\0xy\0n\0+1\0s\0a\0");
	put_literal(seed_step(SHAPE), "\n\0\1\0\1\1\3\0\41n\0n\0+7\0");
	seed_save("filters");

	put_literal(seed_step(FILTERED), "\1\1t\0\0\0\0\0\0\0\1\1a\7\4\1k\0v\0p");
	seed_save("parcel");
}
