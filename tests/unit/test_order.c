// SPDX-License-Identifier: BSD-2-Clause
/* The order on filters: an event's key range holds every filter that matches, and little else. */
#include <stdio.h>
#include <stdlib.h>

#include "overlay/gosskip/order.h"
#include "sketch.h"
#include "unit.h"

#define SEEDS 60
#define EVENTS 100
#define FILTERS 200
#define LONG "a/topic/that/is/so/long/that/it/fills/a/whole/key/and/more/"

struct sorted_filter {
	struct filter_template template;
	struct order_key key;
	u64 group;
};

static struct filter *parse(const char *text)
{
	struct filter_error error;
	struct filter *filter = text ? filter_parse(text, &error) : NULL;

	if (text && !filter)
		fail_msg("%s: %s", text, error.reason);
	return filter;
}

static struct sorted_filter sort_filter(const char *pattern, const char *text, unsigned int level)
{
	struct filter *where = parse(text);
	struct sorted_filter sorted;

	sorted.group = order_coarse_key(pattern, where, level, &sorted.template, &sorted.key);
	assert_true(template_is_valid(&sorted.template));
	assert_int_equal(template_is_bare(&sorted.template), !text);
	free(where);
	return sorted;
}

static bool range_holds(const struct sorted_filter *sorted, const char *topic, const void *attrs,
			size_t len)
{
	struct key_range range;

	return order_event_range(&sorted->template, topic, attrs, len, &range) &&
	       memcmp(&range.low, &sorted->key, sizeof(range.low)) <= 0 &&
	       memcmp(&sorted->key, &range.high, sizeof(range.high)) <= 0;
}

static bool is_in_group(const struct sorted_filter *sorted, const struct sketch_event *e)
{
	return order_group(&sorted->template, e->topic.text, e->attrs, e->attrs_len) ==
	       sorted->group;
}

/* Returns how many of the events match. */
static size_t check_filter(const struct sketch_filter *f, const struct sketch_event *events)
{
	struct filter *where = parse(sketch_where(f));
	struct sorted_filter by_level[ORDER_LEVELS];
	size_t n = 0;

	for (unsigned int level = 0; level < ORDER_LEVELS; level++)
		by_level[level] = sort_filter(f->pattern.text, sketch_where(f), level);
	for (const struct sketch_event *e = events; e < events + EVENTS; e++) {
		bool matches = sketch_matches(f, e);

		assert_int_equal(matches,
				 pattern_matches(f->pattern.text, e->topic.text) &&
					 (!where || filter_matches(where, e->attrs, e->attrs_len)));
		for (unsigned int level = 0; matches && level < ORDER_LEVELS; level++) {
			if (!range_holds(&by_level[level], e->topic.text, e->attrs, e->attrs_len))
				fail_msg("level %u: %s where %s", level, f->pattern.text, f->text);
			assert_true(is_in_group(&by_level[level], e));
			assert_true(order_fits(&by_level[level].template, e->topic.text));
		}

		/* A wildcard's group has nothing else, so its gaps have exact counts. */
		if (!where && e->topic.text[0] != '@')
			assert_int_equal(is_in_group(&by_level[0], e), matches);
		n += matches && where;
	}
	free(where);
	return n;
}

TEST(a_key_range_holds_every_filter_that_matches)
{
	static struct sketch_event events[EVENTS];
	struct sketch_filter filter;
	struct palette palette;
	size_t matches = 0;

	print_message("seeds 1 to %d\n", SEEDS);
	for (u64 seed = 1; seed <= SEEDS; seed++) {
		palette_init(&palette, seed);
		for (size_t i = 0; i < EVENTS; i++)
			sketch_event(&palette, &events[i]);
		for (size_t i = 0; i < FILTERS; i++) {
			sketch_filter(&palette, &filter);
			matches += check_filter(&filter, events);
		}
	}
	print_message("%zu matches\n", matches);
	assert_true(matches > SEEDS * FILTERS);
}

TEST(a_template_and_a_topic_give_the_pattern_and_patterns_that_share_a_topic_overlap)
{
	char pattern[ORDER_PATTERN_SIZE];
	struct sketch_filter a, b;
	struct sketch_event event;
	struct palette palette;
	size_t shared = 0, apart = 0;

	print_message("seed 1\n");
	palette_init(&palette, 1);
	for (size_t i = 0; i < 50000; i++) {
		struct sorted_filter sorted;

		sketch_filter(&palette, &a);
		sketch_filter(&palette, &b);
		sketch_event(&palette, &event);
		apart += !patterns_overlap(a.pattern.text, b.pattern.text);
		if (!pattern_matches(a.pattern.text, event.topic.text))
			continue;
		sorted = sort_filter(a.pattern.text, NULL, 0);
		order_pattern(&sorted.template, event.topic.text, pattern);
		assert_string_equal(pattern, a.pattern.text);
		if (!pattern_matches(b.pattern.text, event.topic.text))
			continue;
		assert_true(patterns_overlap(a.pattern.text, b.pattern.text));
		shared++;
	}
	assert_true(shared > 500 && apart > 10000);
}

/* Whether an event with the attribute k, and c=x, would be sent to the filter. */
static bool reaches(const char *pattern, const char *text, const char *topic, const char *value)
{
	struct sorted_filter sorted = sort_filter(pattern, text, 0);
	char attrs[128] = "c\0x\0k";

	return range_holds(&sorted, topic, attrs, 7 + sprintf(attrs + 6, "%s", value));
}

TEST(key_ranges_are_tight_for_equalities_and_one_sided_ranges)
{
	static const char *const ascending[][12] = {
		{ "-1e70", "-10", "-9.5", "-1e-70", "0", "1e-71", "1e-70", "0.1", "9",
		  "18446744073709551614", "18446744073709551615", "1e70" },
		{ "A", "B", "a", "a a", "aa", "ab", "b", "t2026-01-01T00:00:00",
		  "t2026-01-01T00:00:01", "z", "zz", "\u00e9" },
	};
	static const char *const operators[] = { "=", "<", "<=", ">", ">=" };
	enum {
		N = ARRAY_SIZE(ascending[0])
	};
	char text[64];

	for (size_t i = 0; i < ARRAY_SIZE(ascending) * N * N; i++) {
		const char *const *values = ascending[i / N / N];
		size_t have = i / N % N, want = i % N;
		bool expected[] = { have == want, (have < want), have <= want, (have > want),
				    have >= want };

		for (size_t op = 0; op < ARRAY_SIZE(operators); op++) {
			sprintf(text, "k%s%s,c=x", operators[op], values[want]);
			if (reaches("t/+", text, "t/u", values[have]) != expected[op])
				fail_msg("%s on %s", text, values[have]);
		}
	}
	assert_false(reaches("t/+", "k>1,c=y", "t/u", "2") || reaches("s/+", "k>1", "t/u", "2"));
	assert_false(reaches("t", "k^=ab", "t", "ac") || reaches("t", "k^=ab", "t", "a"));
	assert_false(reaches("t/+", NULL, "t", "") || reaches("t/+", NULL, "t/u/v", ""));
	assert_false(reaches("#", NULL, "$SYS", "") || reaches("+", NULL, "@alice", ""));
}

TEST(a_two_sided_range_is_widened_at_most_fourfold)
{
	assert_true(reaches("t", "k>=100,k<=104", "t", "100"));
	assert_true(reaches("t", "k>=100,k<=104", "t", "104"));
	assert_false(reaches("t", "k>=100,k<=104", "t", "99.9"));
	assert_false(reaches("t", "k>=100,k<=104", "t", "116.1"));
	assert_true(reaches("t", "k>-1e308,k<0", "t", "-1") &&
		    reaches("t", "k>=0,k<=0", "t", "-0"));
}

TEST(long_keys_still_tell_filters_apart)
{
	assert_true(reaches(LONG "x", "k=1", LONG "x", "1"));
	assert_false(reaches(LONG "x", "k=1", LONG "x", "2"));
	assert_false(reaches(LONG "x", "k>1", LONG "y", "2"));
	assert_false(reaches(LONG "x", "k>1", LONG "x", "1"));
}

static bool same_template(const char *a, const char *b, unsigned int level)
{
	struct sorted_filter x = sort_filter("a/+", a, level), y = sort_filter("b/+", b, level);

	return !memcmp(&x.template, &y.template, sizeof(x.template));
}

TEST(templates_hold_no_values)
{
	struct sorted_filter x = sort_filter("#", "a=1.50,b=x,n>1,n>2", 0);
	struct sorted_filter y = sort_filter("#", "n>2.0, b=\"x\", c!=3, d~=y, a=15e-1, z<4", 0);

	assert_memory_equal(&x, &y, sizeof(x));
	assert_true(same_template("a=x,n>1", "n>=70,a=y", 0) &&
		    same_template("n>1,n<6", "n>30,n<42", 0));
	assert_false(same_template("a^=x", "a^=xy", 0) || same_template("a=1", "a=x", 0));
	assert_true(same_template("a=x,b=y,n>1", "a=z,c^=y", 1));
	x = sort_filter("a/b", "a=x", ORDER_LEVELS - 1);
	y = sort_filter("+/#", "n>1", ORDER_LEVELS - 1);
	assert_memory_equal(&x.template, &y.template, sizeof(x.template));
}

TEST(keys_are_in_dictionary_order)
{
	static const char *const ascending[][2] = {
		{ "a", "k=-2" }, { "a", "k=9" },   { "a", "k=10" },  { "a", "k=\"1\"" },
		{ "a", "k=b" },	 { "a", "l=0" },   { "a/#", "k=0" }, { "a/+", "k=0" },
		{ "a/b", NULL }, { "a/b", "k=0" }, { "ab", "k=0" },
	};

	for (size_t i = 1; i < ARRAY_SIZE(ascending); i++) {
		struct sorted_filter before =
			sort_filter(ascending[i - 1][0], ascending[i - 1][1], 0);
		struct sorted_filter after = sort_filter(ascending[i][0], ascending[i][1], 0);

		assert_true(memcmp(&before.key, &after.key, sizeof(after.key)) < 0);
	}
}

TEST(the_deepest_pattern_fits_and_a_cut_template_is_invalid)
{
	char slashes[VINE_MAX_TOPIC + 1] = "";
	struct filter_template template = sort_filter("a/+", "k=1", 0).template;

	memset(slashes, '/', VINE_MAX_TOPIC);
	assert_true(reaches(slashes, "k=1", slashes, "1"));
	template.len--;
	assert_false(template_is_valid(&template));
	template.len = TEMPLATE_MAX_BYTES + 1;
	assert_false(template_is_valid(&template));
	assert_false(template_is_valid(&(struct filter_template){ 0 }));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_key_range_holds_every_filter_that_matches),
		cmocka_unit_test(
			a_template_and_a_topic_give_the_pattern_and_patterns_that_share_a_topic_overlap),
		cmocka_unit_test(key_ranges_are_tight_for_equalities_and_one_sided_ranges),
		cmocka_unit_test(a_two_sided_range_is_widened_at_most_fourfold),
		cmocka_unit_test(long_keys_still_tell_filters_apart),
		cmocka_unit_test(templates_hold_no_values),
		cmocka_unit_test(keys_are_in_dictionary_order),
		cmocka_unit_test(the_deepest_pattern_fits_and_a_cut_template_is_invalid),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
