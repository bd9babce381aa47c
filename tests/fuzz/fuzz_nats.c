// SPDX-License-Identifier: BSD-2-Clause
/* What NATS clients send: commands, options, subjects and headers, and the topics they are given.
 */
#include <stdlib.h>

#include "base/topic.h"
#include "fuzz.h"
#include "server/nats/headers.h"
#include "server/nats/parser.h"
#include "server/nats/returns.h"

/* Each is followed by the bytes. */
enum action {
	COMMANDS,
	TOPIC,
	ATTRIBUTES,
	ACTIONS
};

static struct nats_returns returns;

void target_begin(void)
{
}

void target_end(void)
{
	nats_returns_clear(&returns);
}

static void check_subject(struct nats_text subject)
{
	char topic[VINE_MAX_TOPIC + 1], again[NATS_MAX_SUBJECT];
	struct return_address address;

	if (!subject.len)
		return;
	if (nats_subject_to_pattern(topic, subject))
		fuzz_check(!topic_check_pattern(topic));
	if (!nats_subject_to_topic(topic, subject))
		return;
	fuzz_check(nats_topic_to_subject(again, topic) == subject.len);
	fuzz_check(!memcmp(again, subject.s, subject.len));
	if (nats_returns_find(&returns, topic, &address))
		fuzz_check(nats_returns_add(&returns, &address, again) && !strcmp(again, topic));
}

static void check_command(const struct nats_command *command)
{
	struct nats_options options = { 0 };
	u8 attrs[ATTRS_MAX_ENCODED];

	check_subject(command->subject);
	check_subject(command->reply);
	fuzz_touch(command->queue.s, command->queue.len);
	fuzz_touch(command->sid.s, command->sid.len);
	fuzz_touch(command->payload.s, command->payload.len);
	if (command->headers.len)
		fuzz_check(!attrs_check(attrs, nats_headers_to_attrs(attrs, command->headers)));
	if (command->verb == NATS_CONNECT)
		nats_parse_options(&options, command->payload);
}

/* However a command is cut, its first part asks for more, and for no more than it has. */
static void check_cuts(const char *bytes, size_t size)
{
	struct nats_command part;

	for (size_t len = 1; len < size; len += 1 + len / 16) {
		fuzz_check(nats_parse(&part, bytes, len) == NATS_INCOMPLETE);
		fuzz_check(!part.size || part.size == size);
	}
}

static void parse_commands(const char *bytes, size_t len)
{
	struct nats_command command;

	while (nats_parse(&command, bytes, len) == NATS_PARSED) {
		fuzz_accepted();
		fuzz_check(command.size && command.size <= len);
		check_command(&command);
		check_cuts(bytes, command.size);
		bytes += command.size;
		len -= command.size;
	}
}

static void map_topic(const char *bytes, size_t len)
{
	char subject[NATS_MAX_SUBJECT], again[VINE_MAX_TOPIC + 1];
	struct return_address address = { .node = 1 };

	memcpy(address.topic, bytes, MIN(len, VINE_MAX_TOPIC));
	if (topic_check_publish(address.topic))
		return;
	fuzz_accepted();
	len = nats_topic_to_subject(subject, address.topic);
	for (size_t i = 0; i < len; i++)
		fuzz_check(!strchr(" \t\r\n", subject[i]));
	fuzz_check(nats_subject_to_topic(again, (struct nats_text){ subject, len }));
	fuzz_check(!strcmp(again, address.topic));
	fuzz_check(nats_returns_add(&returns, &address, again));
}

static void map_attributes(const u8 *attrs, size_t len)
{
	char headers[NATS_MAX_ATTR_HEADERS];

	len = nats_attrs_to_headers(headers, attrs, len);
	if (!len)
		return;
	fuzz_accepted();
	fuzz_check(memmem(headers, len, "\r\n\r\n", 4) == headers + len - 4);
}

void target_step(u8 action, struct decoder *d)
{
	if (!d->left)
		return;
	if (action % ACTIONS == COMMANDS)
		parse_commands((const char *)d->next, d->left);
	else if (action % ACTIONS == TOPIC)
		map_topic((const char *)d->next, d->left);
	else
		map_attributes(d->next, d->left);
}

void target_write_seeds(void)
{
	put_literal(
		seed_step(COMMANDS),
		"CONNECT {\"verbose\":false,\"protocol\":1,\"auth_token\":\"t\",\"jwt\":null}\r\n"
		"PING\r\npong\nINFO {}\r\n+OK\r\n-ERR 'x'\r\n");
	seed_save("connect");

	put_literal(seed_step(COMMANDS),
		    "SUB a.*.> 1\r\nSUB %40a q\t2\r\nUNSUB 1 5\r\nUNSUB 2\r\n");
	seed_save("subscribe");

	put_literal(seed_step(TOPIC), "_INBOX/x");
	put_literal(seed_step(COMMANDS),
		    "PUB a/b.%252E.%00 2\r\nhi\r\nPUB _INBOX.vine.1-2-3-4 _INBOX.x 0\r\n\r\n"
		    "HPUB @a 28 29\r\nNATS/1.0\r\nk: v\r\nk: w\r\n x\r\n\r\np\r\n");
	seed_save("publish");

	put_literal(seed_step(TOPIC), "%40a.b//*/%2F %252B/%3E");
	put_literal(seed_step(ATTRIBUTES), "k\0v\0a b\0c\r\n\0");
	seed_save("mapping");
}
