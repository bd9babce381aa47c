// SPDX-License-Identifier: BSD-2-Clause
/* The syntax and meaning of patterns and filters. */
#include <stdlib.h>

#include "base/filter.h"
#include "base/topic.h"
#include "scratch.h"
#include "unit.h"

/* Section 4.7 of MQTT 3.1.1, and feeds. */
TEST(wildcards_match_as_in_mqtt)
{
	static const struct {
		const char *pattern, *topic;
		bool matches;
	} cases[] = {
		{ "sport/tennis/player1/#", "sport/tennis/player1", true },
		{ "sport/tennis/player1/#", "sport/tennis/player1/ranking", true },
		{ "sport/tennis/player1/#", "sport/tennis/player1/score/wimbledon", true },
		{ "sport/#", "sport", true },
		{ "sport/#", "sports", false },
		{ "#", "sport/tennis", true },
		{ "sport/tennis/+", "sport/tennis/player1", true },
		{ "sport/tennis/+", "sport/tennis/player1/ranking", false },
		{ "sport/+", "sport", false },
		{ "sport/+", "sport/", true },
		{ "+/+", "/finance", true },
		{ "/+", "/finance", true },
		{ "+", "/finance", false },
		{ "#", "$SYS/monitor/Clients", false },
		{ "+/monitor/Clients", "$SYS/monitor/Clients", false },
		{ "$SYS/#", "$SYS/monitor/Clients", true },
		{ "$SYS/monitor/+", "$SYS/monitor/Clients", true },
		{ "ACCOUNTS", "Accounts", false },
		{ "finance", "/finance", false },
		{ "#", "@alice", false },
		{ "+", "@alice", false },
		{ "@alice", "@alice", true },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		if (pattern_matches(cases[i].pattern, cases[i].topic) != cases[i].matches)
			fail_msg("%s on %s", cases[i].pattern, cases[i].topic);
	}
	assert_null(topic_check_pattern("+/tennis/#"));
	assert_null(topic_check_pattern("sport/+/player1"));
	assert_contains(topic_check_pattern("sport/tennis#"), "whole levels");
	assert_contains(topic_check_pattern("sport+"), "whole levels");
	assert_contains(topic_check_pattern("sport/tennis/#/ranking"), "last level");
}

static bool matches(const char *text, const void *attrs, size_t len)
{
	struct filter_error error;
	struct filter *filter = filter_parse(text, &error);
	bool result;

	assert_non_null(filter);
	result = filter_matches(filter, attrs, len);
	free(filter);
	return result;
}

#define MATCHES(text, attrs) matches(text, attrs, sizeof(attrs))
#define K(text, value) MATCHES(text, "k\0" value)

TEST(numbers_compare_exactly)
{
	assert_true(K("k=100", "+0100.00") && K("k=100", ".1E3") && K("k=100.", "1000e-1"));
	assert_true(K("k=0", "-0.0e7") && K("k<0", "-1e-999") && K("k>9", "10"));
	assert_true(K("k>18446744073709551614", "18446744073709551615"));
	assert_false(K("k=9007199254740993", "9007199254740992"));
	assert_true(K("k>0.1", "0.1000000000000000000000000000000000000001"));
	assert_true(K("k<-1e999999999999999998", "-1e999999999999999999"));
}

TEST(the_filters_value_sets_the_type)
{
	assert_false(K("k>30", "error") || K("k!=30", "error") || K("k=16", "0x10"));
	assert_false(K("k>0", "inf") || K("k!=0", "nan") || K("k=1", " 1") || K("k=1", "1e"));
	assert_false(K("k=0", "") || K("k=0", ".") || K("k=0", "-") || K("k>0", "1.2.3"));
	assert_false(K("k>0", "1e1000000000000000000"));
	assert_true(K("k<\"9\"", "10") && K("k=inf", "inf") && K("k>z", "\u00e9"));
	assert_false(K("k=\"1\"", "1.0") || K("k^=1.0", "1") || K("k~=01", "1"));
}

TEST(quotes_and_spaces_are_read)
{
	assert_true(K(" k = New York , k ~= \"w Y\" ", "New York"));
	assert_true(K("k=\"a,\\\"b\\\\\"", "a,\"b\\") && K("k=\"\"", "") && K("k=a?b=c", "a?b=c"));
	assert_true(MATCHES("\" k\"=x", " k\0x"));
}

TEST(missing_and_malformed_attributes_match_nothing)
{
	assert_false(MATCHES("k!=x", "other\0y") || MATCHES("y=k", "x\0y\0k\0z"));
	assert_false(matches("k^=\"\"", NULL, 0) || matches("k=x", "k\0x", 3));
	assert_false(MATCHES("k=x", "k\0x\0odd"));
}

static void expect_error(const char *text, size_t position, const char *words)
{
	struct filter_error error;

	assert_null(filter_parse(text, &error));
	assert_contains(error.reason, words);
	assert_int_equal(error.position, position);
}

TEST(errors_have_a_position)
{
	expect_error("", 0, "name");
	expect_error("a=1,", 4, "name");
	expect_error("a=1, =2", 5, "name");
	expect_error("temp", 4, "needs one of");
	expect_error("a~b", 1, "needs one of");
	expect_error("a=,b=1", 2, "value");
	expect_error("a=>1", 2, "second operator");
	expect_error("a=\"x\\", 2, "never closed");
	expect_error("a=\"\\n\"", 3, "only before");
	expect_error("a=\"x\" y", 6, "comma");
	expect_error("a=5\"", 3, "quote inside");
	expect_error("a=x\xff", 3, "UTF-8");
}

TEST(the_limits_are_exact)
{
	char text[FILTER_MAX_TEXT + 2] = "", *end = text;

	for (int i = 0; i < FILTER_MAX_PREDICATES; i++)
		end = stpcpy(end, i ? ",k<x" : "k<x");
	assert_true(K(text, "a"));
	stpcpy(end, ",k<x");
	expect_error(text, 4 * FILTER_MAX_PREDICATES, "32 predicates");
	memset(text + 2, 'x', FILTER_MAX_TEXT - 2);
	assert_true(K(text, "a"));
	text[FILTER_MAX_TEXT] = 'x';
	expect_error(text, FILTER_MAX_TEXT, "1024 bytes");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(wildcards_match_as_in_mqtt),
		cmocka_unit_test(numbers_compare_exactly),
		cmocka_unit_test(the_filters_value_sets_the_type),
		cmocka_unit_test(quotes_and_spaces_are_read),
		cmocka_unit_test(missing_and_malformed_attributes_match_nothing),
		cmocka_unit_test(errors_have_a_position),
		cmocka_unit_test(the_limits_are_exact),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
