// SPDX-License-Identifier: BSD-2-Clause
#include <errno.h>
#include <stdlib.h>

#include "base/parse.h"
#include "base/rundir.h"
#include "unit.h"

#define REFUSED 77

static u64 parsed(bool (*parse)(const char *s, u64 *value), const char *s)
{
	u64 value = REFUSED;
	bool ok = parse(s, &value);

	assert_int_equal(ok, value != REFUSED);
	return value;
}

static bool parse_any_uint(const char *s, u64 *value)
{
	return parse_uint(s, 0, UINT64_MAX, value);
}

TEST(numbers_are_whole_and_do_not_wrap)
{
	static const char *const bad[] = { "",	 "-1",	 "+1",	  " 1",
					   "1 ", "0x10", "1,000", "18446744073709551616" };

	assert_int_equal(parsed(parse_any_uint, "010"), 10);
	assert_int_equal(parsed(parse_any_uint, "18446744073709551615"), UINT64_MAX);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(parsed(parse_any_uint, bad[i]), REFUSED);
}

TEST(durations_need_a_unit)
{
	static const char *const bad[] = { "", "5", "s", "1.s", "1,5s", "1sx", "9999999999999h" };

	assert_int_equal(parsed(parse_duration, "0"), 0);
	assert_int_equal(parsed(parse_duration, "500ms"), 500 * MSEC);
	assert_int_equal(parsed(parse_duration, "1.05 s"), 1050 * MSEC);
	assert_int_equal(parsed(parse_duration, "2m"), 120 * SEC);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(parsed(parse_duration, bad[i]), REFUSED);
}

TEST(sizes_know_both_kinds_of_unit)
{
	assert_int_equal(parsed(parse_size, "4096"), 4096);
	assert_int_equal(parsed(parse_size, "64mib"), 64 * MIB);
	assert_int_equal(parsed(parse_size, "1.2MB"), 1200000);
	assert_int_equal(parsed(parse_size, "1.024"), REFUSED);
	assert_int_equal(parsed(parse_size, "17179869184G"), REFUSED);
}

TEST(hosts_and_ports_are_split)
{
	static const struct {
		const char *typed, *host;
		u16 port;
	} good[] = {
		{ "a.example", "a.example", 9 }, { "192.0.2.1:65535", "192.0.2.1", 65535 },
		{ "[::1]:80", "::1", 80 },	 { "[::1]", "::1", 9 },
		{ "::1:80", "::1:80", 9 },
	};
	static const char *const bad[] = { "",	   ":80",    "a:",  "a:0", "a:65536",	  "[::1",
					   "[a]",  "[::1]x", "a b", "1.2", "192.0.2.256", "udp://a",
					   "a:b:c" };
	struct host_port result;

	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_true(parse_host_port(good[i].typed, 9, &result));
		assert_string_equal(result.host, good[i].host);
		assert_int_equal(result.port, good[i].port);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(parse_host_port(bad[i], 9, &result));
}

TEST(default_directories_fit_or_fail)
{
	char path[32];

	assert_int_equal(pindir_default(path, sizeof(path), "a.b.c"), 0);
	assert_string_equal(path, "/sys/fs/bpf/vine/a_b_c");
	setenv("VINE_RUN_DIR", "/chosen", true);
	assert_int_equal(rundir_find(path, sizeof("/chosen")), 0);
	assert_string_equal(path, "/chosen");
	assert_int_equal(rundir_default(path, sizeof("/chosen") - 1), -ENAMETOOLONG);
	setenv("VINE_RUN_DIR", "", true);
	unsetenv("XDG_RUNTIME_DIR");
	assert_int_equal(rundir_default(path, sizeof(path)), 0);
	assert_string_equal(path, "/run/vine");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(numbers_are_whole_and_do_not_wrap),
		cmocka_unit_test(durations_need_a_unit),
		cmocka_unit_test(sizes_know_both_kinds_of_unit),
		cmocka_unit_test(hosts_and_ports_are_split),
		cmocka_unit_test(default_directories_fit_or_fail),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
