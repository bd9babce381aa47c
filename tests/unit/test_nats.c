// SPDX-License-Identifier: BSD-2-Clause
/* The NATS server's parts that need no cluster. tests/net/test_nats*.py have the rest. */
#include <sys/socket.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "base/parse.h"
#include "base/rng.h"
#include "base/topic.h"
#include "scratch.h"
#include "server/nats/headers.h"
#include "server/nats/lifecycle.h"
#include "unit.h"

#define SEED 1
#define SAMPLES 200000

static struct nats_text text_of(const char *s)
{
	return (struct nats_text){ s, strlen(s) };
}

static void assert_text(struct nats_text text, const char *expected)
{
	assert_int_equal(text.len, strlen(expected));
	if (text.len)
		assert_memory_equal(text.s, expected, text.len);
}

static const char *subject_of(const char *topic)
{
	static char subject[NATS_MAX_SUBJECT + 1];

	subject[nats_topic_to_subject(subject, topic)] = '\0';
	return subject;
}

TEST(subjects_and_topics_map_as_documented)
{
	static const char *const pairs[][2] = {
		{ "a.b", "a/b" },
		{ "v1%2E2.a%20b", "v1.2/a b" },
		{ "a/b.c+#", "a%2Fb/c%2B%23" },
		{ "%00.%2A.%3E.a*", "/*/>/a*" },
		{ "%252E.%2500", "%2E/%00" },
		{ "%2F", "%252F" },
		{ "100%.%41%2e%25", "100%/%41%2e%25" },
		{ "%40alice", "@alice" },
		{ "@alice.@b", "%40alice/@b" },
	};
	char topic[VINE_MAX_TOPIC + 1];

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		assert_true(nats_subject_to_topic(topic, text_of(pairs[i][0])));
		assert_string_equal(topic, pairs[i][1]);
		assert_string_equal(subject_of(pairs[i][1]), pairs[i][0]);
	}
	assert_true(nats_subject_to_pattern(topic, text_of("*.a.>")));
	assert_string_equal(topic, "+/a/+/#");
}

TEST(what_has_no_topic_is_refused)
{
	static const char *const subjects[] = {
		"a.", ".a", "a..b", ">.a", "%00", "\xff", "%40a.b"
	};
	char topic[VINE_MAX_TOPIC + 1], name[VINE_MAX_TOPIC + 2] = "";

	for (size_t i = 0; i < ARRAY_SIZE(subjects); i++)
		assert_false(nats_subject_to_pattern(topic, text_of(subjects[i])));
	assert_false(nats_subject_to_topic(topic, text_of("a.*")));
	assert_false(nats_subject_to_topic(topic, (struct nats_text){ "a\0b", 3 }));
	memset(name, '/', VINE_MAX_TOPIC);
	assert_int_equal(strlen(subject_of(name)), NATS_MAX_SUBJECT);
	assert_true(nats_subject_to_topic(topic, text_of(subject_of(name))));
	memset(name, 'a', VINE_MAX_TOPIC + 1);
	assert_false(nats_subject_to_topic(topic, text_of(name)));
}

static void random_name(struct rng *rng, char *name)
{
	static const char *const parts[] = { "%",  "%",	 "%",  "25", "25", "2E", "20", "0A", "2F",
					     "2B", "23", "2A", "3E", "00", "40", "2",  "a",  ".",
					     "/",  "+",	 "#",  "*",  ">",  "@",	 " ",  "\n", "ü" };

	for (u64 n = 1 + rng_below(rng, 8); n; n--)
		name = stpcpy(name, parts[rng_below(rng, ARRAY_SIZE(parts))]);
}

TEST(the_mapping_is_one_to_one)
{
	char name[VINE_MAX_TOPIC + 1], topic[VINE_MAX_TOPIC + 1];
	size_t topics = 0, subjects = 0;
	struct rng rng = { SEED };

	print_message("seed %d\n", SEED);
	for (int i = 0; i < SAMPLES; i++) {
		random_name(&rng, name);
		if (!topic_check_publish(name)) {
			assert_null(strpbrk(subject_of(name), " \t\r\n"));
			assert_true(nats_subject_to_topic(topic, text_of(subject_of(name))));
			assert_string_equal(topic, name);
			topics++;
		}
		if (!strpbrk(name, " \n") && nats_subject_to_topic(topic, text_of(name))) {
			assert_string_equal(subject_of(topic), name);
			subjects++;
		}
	}
	assert_true(topics > SAMPLES / 2 && subjects > SAMPLES / 2);
}

TEST(a_command_is_incomplete_until_its_last_byte)
{
	static const char bytes[] = "hpub  a.b\tr 12 14\r\nNATS/1.0\r\n\r\n\r\n\r\n";
	struct nats_command command;

	for (size_t len = 0; len < strlen(bytes); len++)
		assert_int_equal(nats_parse(&command, bytes, len), NATS_INCOMPLETE);
	assert_int_equal(command.size, strlen(bytes));
	assert_int_equal(nats_parse(&command, bytes, strlen(bytes)), NATS_PARSED);
	assert_text(command.subject, "a.b");
	assert_text(command.reply, "r");
	assert_text(command.headers, "NATS/1.0\r\n\r\n");
	assert_text(command.payload, "\r\n");
}

TEST(each_fault_has_its_result)
{
	static const struct {
		const char *bytes;
		enum nats_parse_result result;
	} cases[] = {
		{ "G", NATS_UNKNOWN_VERB },
		{ "PUBx", NATS_UNKNOWN_VERB },
		{ "PUB a 1\r\nxy", NATS_UNKNOWN_VERB },
		{ "PUB a -1\r\n", NATS_BAD_ARGUMENTS },
		{ "HPUB a 2 1\r\n", NATS_BAD_ARGUMENTS },
		{ "SUB a b c d e f\r\n", NATS_BAD_ARGUMENTS },
		{ "PUB a 16777216\r\n", NATS_INCOMPLETE },
		{ "PUB a 16777217\r\n", NATS_PAYLOAD_TOO_LONG },
	};
	char endless[2 * NATS_MAX_ARGUMENTS] = "SUB ";
	struct nats_command command;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(nats_parse(&command, cases[i].bytes, strlen(cases[i].bytes)),
				 cases[i].result);
	assert_int_equal(nats_parse(&command, endless, sizeof(endless)), NATS_LINE_TOO_LONG);
}

TEST(the_headers_that_fit_become_attributes)
{
	static const char expected[] = "a\0one\0b\0\0z\0last";
	u8 attrs[ATTRS_MAX_ENCODED];
	char headers[1024];

	snprintf(headers, sizeof(headers),
		 "NATS/1.0 200: x\r\na:  one \r\na: two\r\nb:\r\nc=d: e\r\nlong: %0600d\r\n"
		 "folded: f\r\n g: h\r\nbytes: \xff\r\nnothing\r\nz:last\r\n\r\n",
		 0);
	assert_int_equal(nats_headers_to_attrs(attrs, text_of(headers)), sizeof(expected));
	assert_memory_equal(attrs, expected, sizeof(expected));
}

TEST(an_attribute_cannot_forge_a_header)
{
	static const u8 attrs[] = "a\0x\r\nb: y\0c:d\0e\0k\0v";
	char headers[NATS_MAX_ATTR_HEADERS];
	size_t len = nats_attrs_to_headers(headers, attrs, sizeof(attrs));

	assert_text((struct nats_text){ headers, len }, "NATS/1.0\r\nk: v\r\n\r\n");
}

TEST(the_oldest_return_address_makes_room)
{
	struct return_address address = { .node = 7 }, found;
	struct nats_returns returns = { 0 };
	char topic[VINE_MAX_TOPIC + 1];

	for (; address.request <= NATS_MAX_RETURNS; address.request++) {
		snprintf(address.topic, sizeof(address.topic), "_INBOX/%d", (int)address.request);
		assert_true(nats_returns_add(&returns, &address, topic));
	}
	assert_false(nats_returns_find(&returns, "_INBOX/0", &found));
	assert_true(nats_returns_find(&returns, "_INBOX/1", &found));
	assert_int_equal(found.request, 1);

	/* The latest request decides, also if it wants ordinary events. */
	address.node = 0;
	assert_true(nats_returns_add(&returns, &address, topic));
	assert_false(nats_returns_find(&returns, topic, &found));
	nats_returns_clear(&returns);
}

TEST(any_daemon_reads_a_native_return_address)
{
	struct return_address address = { UINT64_MAX, 2, 0, 4, "" }, found = { 0 };
	struct nats_returns returns = { 0 };
	char topic[VINE_MAX_TOPIC + 1];

	assert_true(nats_returns_add(&returns, &address, topic));
	assert_null(returns.ring);
	assert_true(nats_returns_find(&returns, topic, &found));
	assert_memory_equal(&found, &address, sizeof(address));
	assert_false(nats_returns_find(&returns, "_INBOX/vine/1-2-3", &found));
}

TEST(a_token_file_is_read_as_people_save_it)
{
	static const char *const bad[] = { "", "# none\n", "token = s3cret\n", "s3cret\nother\n" };
	struct nats_token token;

	assert_true(
		nats_token_load(&token, scratch_write("\ufeff# ours\r\ns3cret \r\n", "UTF-16LE")));
	assert_true(nats_token_allows(&token, "s3cret"));
	assert_false(nats_token_allows(&token, "s3cre"));
	assert_false(nats_token_allows(&token, ""));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		bool ok;

		capture_begin(STDERR_FILENO);
		ok = nats_token_load(&token, scratch_write(bad[i], "UTF-8"));
		assert_null(strstr(capture_end(), "s3cret"));
		assert_false(ok);
	}
}

/* Ticks at that time, and checks what the client then reads. */
static void expect_after(struct nats *nats, u64 delay_us, int fd, const char *expected)
{
	char got[64] = "";

	nats_tick(nats, clock_now_us() + delay_us);
	nats_flush(nats);
	recv(fd, got, sizeof(got) - 1, *expected ? 0 : MSG_DONTWAIT);
	assert_string_equal(got, expected);
}

TEST(a_silent_client_is_pinged_twice_and_then_stale)
{
	struct nats_config config = { .node_name = "n" };
	struct event_base *base = event_base_new();
	struct nats *nats;
	char info[1024];
	int fds[2];

	assert_true(parse_addr("127.0.0.1", 0, &config.listen));
	assert_int_equal(nats_open(&nats, base, &config), 0);
	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	nats_connection_open(nats, fds[0], &config.listen);
	nats_flush(nats);
	assert_true(recv(fds[1], info, sizeof(info), 0) > 0);

	expect_after(nats, 100 * SEC, fds[1], "");
	expect_after(nats, 120 * SEC, fds[1], "PING\r\n");
	assert_int_equal(send(fds[1], "PONG\r\n", 6, 0), 6);
	event_base_loop(base, EVLOOP_NONBLOCK);
	expect_after(nats, 120 * SEC, fds[1], "PING\r\n");
	expect_after(nats, 240 * SEC, fds[1], "PING\r\n");
	expect_after(nats, 360 * SEC, fds[1], "-ERR 'Stale Connection'\r\n");
	expect_after(nats, 400 * SEC, fds[1], "");
	assert_int_equal(nats_stats(nats).connections, 0);
	close(fds[1]);
	nats_close(nats);
	event_base_free(base);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(subjects_and_topics_map_as_documented),
		cmocka_unit_test(what_has_no_topic_is_refused),
		cmocka_unit_test(the_mapping_is_one_to_one),
		cmocka_unit_test(a_command_is_incomplete_until_its_last_byte),
		cmocka_unit_test(each_fault_has_its_result),
		cmocka_unit_test(the_headers_that_fit_become_attributes),
		cmocka_unit_test(an_attribute_cannot_forge_a_header),
		cmocka_unit_test(the_oldest_return_address_makes_room),
		cmocka_unit_test(any_daemon_reads_a_native_return_address),
		cmocka_unit_test(a_token_file_is_read_as_people_save_it),
		cmocka_unit_test(a_silent_client_is_pinged_twice_and_then_stale),
	};

	if (sodium_init() < 0)
		return 1;
	return cmocka_run_group_tests(tests, scratch_setup, scratch_teardown);
}
