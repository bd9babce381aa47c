// SPDX-License-Identifier: BSD-2-Clause
/* The parts of the client side that do no I/O: UTF-8, topics, attributes and frames. */
#include <stdlib.h>

#include "base/rng.h"
#include "base/topic.h"
#include "base/utf8.h"
#include "client/frame.h"
#include "scratch.h"
#include "unit.h"

#define CHECK_ATTRS(text) attrs_check((const u8 *)(text), sizeof(text) - 1)

TEST(utf8_is_strict)
{
	static const char *const good[] = { "", "\xc2\x80", "\xed\x9f\xbf", "\xf4\x8f\xbf\xbf" };
	static const char *const bad[] = { "\x80",
					   "\xc1\xbf",
					   "\xe0\x9f\xbf",
					   "\xed\xa0\x80",
					   "\xf0\x8f\xbf\xbf",
					   "\xf4\x90\x80\x80",
					   "\xe2\x82",
					   "\xc3(",
					   "\xf8\x90\x80\x80" };

	for (size_t i = 0; i < ARRAY_SIZE(good); i++)
		assert_true(utf8_valid(good[i], strlen(good[i])));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(utf8_valid(bad[i], strlen(bad[i])));
}

TEST(topics_follow_mqtt)
{
	static const char *const good[] = { "/", "a//b", "$SYS/x", "a b", "a/@b", "grüße" };

	for (size_t i = 0; i < ARRAY_SIZE(good); i++)
		assert_true(!topic_check_publish(good[i]) && !topic_check_pattern(good[i]));
	assert_contains(topic_check_publish(""), "empty");
	assert_contains(topic_check_publish("a+b"), "wildcards");
	assert_contains(topic_check_publish("\xff"), "UTF-8");
	assert_contains(topic_check_pattern("@alice/#"), "feed");
	assert_contains(topic_check_exact("t/+"), "wildcards");
}

TEST(attributes_are_whole_named_pairs)
{
	assert_null(CHECK_ATTRS("a\0x=y\0b\0\0"));
	assert_contains(CHECK_ATTRS("a"), "no value");
	assert_contains(CHECK_ATTRS("a\0x"), "no value");
	assert_contains(CHECK_ATTRS("\0x\0"), "no name");
	assert_contains(CHECK_ATTRS("a<\0x\0"), "name cannot");
	assert_contains(CHECK_ATTRS("a\0x\0a\0y\0"), "same name");
	assert_contains(CHECK_ATTRS("a\0\xff\0"), "UTF-8");
}

TEST(names_cannot_steer_a_terminal)
{
	char *plain = utf8_make_plain(xstrdup("ü\x1b[2J\xc2\x9b\x9b\n."));

	assert_string_equal(plain, "ü?[2J???.");
	free(plain);
}

static void assert_records_inside(struct frame *frame, const u8 *end)
{
	struct record record;

	for (u32 i = 0; i < frame->count; i++) {
		get_record(&frame->records, &record);
		assert_true(record.payload && record.payload + record.payload_len < end);
	}
}

TEST(a_damaged_frame_is_refused_or_stays_in_bounds)
{
	struct frame frame = { .type = FRAME_EVENTS, .topic = "t", .origin = "o", .seq = 9 };
	u8 bytes[64];
	struct encoder e = ENCODER(bytes, sizeof(bytes));
	struct rng rng = { 1 };

	print_message("seed %llu\n", (unsigned long long)rng.state);
	frame_begin(&e, &frame);
	for (int i = 0; i < 2; i++)
		put_record(&e,
			   &(struct record){ (const u8 *)"k\0v", 4, (const u8 *)"abc", 3, false });
	frame_end(&e, 2);
	assert_true(frame_decode(&frame, bytes, e.len));
	assert_true(frame.count == 2 && frame.seq == 9);
	for (size_t len = 0; len < e.len; len++)
		assert_false(frame_decode(&frame, bytes, len));
	for (int i = 0; i < 20000; i++) {
		u8 *copy = xmemdup(bytes, e.len);

		copy[rng_below(&rng, e.len)] = (u8)rng_next(&rng);
		if (frame_decode(&frame, copy, e.len))
			assert_records_inside(&frame, copy + e.len);
		free(copy);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(utf8_is_strict),
		cmocka_unit_test(topics_follow_mqtt),
		cmocka_unit_test(attributes_are_whole_named_pairs),
		cmocka_unit_test(names_cannot_steer_a_terminal),
		cmocka_unit_test(a_damaged_frame_is_refused_or_stays_in_bounds),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
