// SPDX-License-Identifier: BSD-2-Clause
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/settings.h"
#include "scratch.h"
#include "unit.h"

static struct config config;
static const char *output;

/* Loads a file and flags split at spaces, and keeps what is written to the descriptor. */
static enum config_result load_path(const char *path, const char *flags, int fd)
{
	char *argv[64] = { "vined", "--config", (char *)path }, *words = xstrdup(flags);
	enum config_result result;
	int argc = 3;

	for (char *word = strtok(words, " "); word; word = strtok(NULL, " "))
		argv[argc++] = word;
	config_free(&config);
	capture_begin(fd);
	result = config_load(&config, argc, argv);
	output = capture_end();
	free(words);
	return result;
}

static enum config_result load(const char *file, const char *flags)
{
	return load_path(scratch_write(file, "UTF-8"), flags, STDERR_FILENO);
}

TEST(defaults_are_as_documented)
{
	char host[VINE_MAX_NAME + 1];

	assert_int_equal(load("", "--insecure"), CONFIG_OK);
	assert_int_equal(gethostname(host, sizeof(host)), 0);
	assert_string_equal(config.name, host);
	assert_string_equal(addr_format(&config.listen).s, "[::]:8463");
	assert_true(addr_is_unspecified(&config.advertise));
	assert_int_equal(config.datapath, DATAPATH_AUTO);
	assert_int_equal(config.table_size, 15);
	assert_int_equal(config.gossip_interval_us, 500 * MSEC);
	assert_int_equal(config.history_bytes, 64 * MIB);
	assert_null(config.key_file);
}

static const char every_setting[] =
	"name = z\u00fcrich.1\nsite = EU-west_1.a\nlisten = 192.0.2.1:9\nadvertise = 192.0.2.7:9\n"
	"join = a.example:8463\njoin = [2001:db8::1]:7\nkey-file = \"/a key\"\ninsecure = no\n"
	"datapath = tc\ninterface = eth0\ninterface = eth1\nleaf = yes\ntable-size = 4\n"
	"gossip-interval = 2000ms\nbandwidth = 100\nhistory = 8MiB\nrun-dir = /r\n"
	"pin-dir = /sys/fs/bpf/vine/z\u00fcrich_1\ngroup = root\nmetrics = [::1]:9463\n"
	"nats = 192.0.2.1:4222\nnats-token-file = /t\ndebug = yes\n";

TEST(a_file_is_read_however_it_was_saved)
{
	static const char untidy[] =
		"\ufeff; mine\r\n[ Vined ]\r\nName=z\u00fcrich.1\r\n  LISTEN : 192.0.2.1:9 \r\n"
		"advertise\u00a0=\u00a0'192.0.2.7'\r\njoin = a.example,\u00a0[2001:db8::1]:7 # two\r\n"
		"join = A.example\r\nkey_file = \u201c/a key\u201d\r\n\tDatapath = TC ; why\r\n"
		"interface = eth0 eth1\r\n\r\nleaf = True\r\n--table-size=4\r\n"
		"gossip interval = 2 s\r\nbandwidth=\"100\"\r\nhistory=8m\r\nrun-dir=/r\r\n"
		"Site = 'EU-west_1.a'\r\nMETRICS = '[::1]:9463'\r\ngroup=root\r\n"
		"NATS = 192.0.2.1:4222\r\nnats_token_file = /t\r\nDebug = on";
	const char *const files[][2] = { { every_setting, "UTF-8" },
					 { untidy, "UTF-8" },
					 { untidy, "UTF-16LE" } };

	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		const char *path = scratch_write(files[i][0], files[i][1]);

		assert_int_equal(load_path(path, "--check", STDOUT_FILENO), CONFIG_OK);
		assert_string_equal(output, every_setting);
		assert_true(config.check);
	}
}

TEST(flags_replace_what_the_file_says)
{
	assert_int_equal(load(every_setting, "--join x --join y --insecure --leaf=no --name b"),
			 CONFIG_OK);
	assert_int_equal(config.n_join, 2);
	assert_string_equal(config.join[0].host, "x");
	assert_string_equal(config.name, "b");
	assert_null(config.key_file);
	assert_false(config.leaf);
	assert_int_equal(config.n_interfaces, 2);

	assert_int_equal(load("insecure = yes", "--key-file k"), CONFIG_OK);
	assert_string_equal(config.key_file, "k");
}

TEST(a_relative_path_starts_at_the_file)
{
	char expected[64];

	snprintf(expected, sizeof(expected), "%s.key", scratch_path());
	assert_int_equal(load("key-file = file.key", ""), CONFIG_OK);
	assert_string_equal(config.key_file, expected);
}

TEST(faults_in_the_file_name_their_line)
{
	static const char *const cases[][2] = {
		{ "\n# c\ntabel-size = 4",
		  ":3: unknown setting 'tabel-size'; did you mean 'table-size'" },
		{ "key = k", "did you mean 'key-file'" },
		{ "datapath = xpd", "did you mean 'xdp'" },
		{ "x = 1\r\ntable-size = 65", ":2: table-size '65': expected a whole number" },
		{ "name = a\nName = b", ":2: Name is already set on line 1" },
		{ "name =", ":1: name '': expected" },
		{ "metrics = 127.0.0.1",
		  ":1: metrics '127.0.0.1': expected a numeric address and a port" },
		{ "join = ,", ":1: join '': expected" },
		{ "name = \"a", "one pair of quotes" },
		{ "name = a\nleaf", ":2: expected 'name = value', not 'leaf'" },
		{ "[other]\nname = a", ":1: unknown section '[other]'" },
		{ "key-file = k\ninsecure = on",
		  ":2: insecure contradicts the key-file on line 1" },
	};
	char long_line[512];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(load(cases[i][0], "--insecure"), CONFIG_BAD_FILE);
		assert_contains(output, cases[i][1]);
	}
	assert_int_equal(
		load_path(scratch_write("run-dir = /z\u00fcrich", "CP1252"), "", STDERR_FILENO),
		CONFIG_BAD_FILE);
	assert_contains(output, ":1: the value of run-dir is in an unknown code page");
	snprintf(long_line, sizeof(long_line), "run-dir = /%0400d", 0);
	assert_int_equal(load(long_line, "--insecure"), CONFIG_BAD_FILE);
	assert_contains(output, ":1: longer than");
	assert_int_equal(load_path(scratch_path(), "--insecure", STDERR_FILENO), CONFIG_BAD_FILE);
}

TEST(wrong_usage_says_what_is_right)
{
	static const char *const cases[][2] = {
		{ "", "vine keygen" },
		{ "--insecure --key-file k", "contradict" },
		{ "--insecure --leaf", "--leaf needs --join" },
		{ "--jion=a", "did you mean --join?" },
		{ "-name a", "did you mean --name?" },
		{ "--name", "--name needs a value" },
		{ "--check=no", "--check takes no value" },
		{ "stray", "unexpected argument 'stray'" },
		{ "--name a/b", "--name 'a/b': expected" },
		{ "--name a+", "--name 'a+': expected" },
		{ "--name \xfc", "UTF-8" },
		{ "--listen a.example", "numeric address" },
		{ "--advertise 0.0.0.0", "one numeric address" },
		{ "--table-size 3", "from 4 to 64" },
		{ "--gossip-interval 500", "with its unit" },
		{ "--history 64", "from 1MiB" },
		{ "--group no-such-group", "a group that exists" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(load("", cases[i][0]), CONFIG_BAD_USAGE);
		assert_contains(output, cases[i][1]);
	}
}

TEST(a_bad_site_is_refused_with_the_rule_that_it_breaks)
{
	static const char *const cases[][2] = {
		{ "site = eu/west", ":1: site 'eu/west': character 3 is '/'; expected 1 to 32 " },
		{ "site = eu west", "character 3 is a space" },
		{ "site = z\u00fcrich", "character 2 is U+00FC" },
		{ "site = 123456789012345678901234567890123", "it is 33 bytes long" },
		{ "site =", "it is empty" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(load(cases[i][0], "--insecure"), CONFIG_BAD_FILE);
		assert_non_null(strstr(output, cases[i][1]));
	}
	assert_int_equal(load("", "--insecure --site a\xff"), CONFIG_BAD_USAGE);
	assert_non_null(strstr(output, "byte 2 is 0xff"));
	assert_int_equal(load("site = 12345678901234567890123456789012", "--insecure"), CONFIG_OK);
}

TEST(the_join_list_is_bounded)
{
	char flags[512] = "--insecure --join h";

	for (int i = 1; i < CONFIG_MAX_JOIN; i++)
		sprintf(strchr(flags, '\0'), ",h%d", i);
	assert_int_equal(load("", flags), CONFIG_OK);
	assert_int_equal(config.n_join, CONFIG_MAX_JOIN);
	sprintf(strchr(flags, '\0'), ",more");
	assert_int_equal(load("", flags), CONFIG_BAD_USAGE);
	assert_contains(output, "'more': expected at most 32");
}

TEST(help_and_version_need_no_file)
{
	assert_int_equal(load_path(scratch_path(), "-h", STDOUT_FILENO), CONFIG_ANSWERED);
	for (size_t i = 0; i < n_settings; i++)
		assert_contains(output, settings[i].name);
	assert_int_equal(load_path(scratch_path(), "--version", STDOUT_FILENO), CONFIG_ANSWERED);
	assert_string_equal(output, "vined " VINE_VERSION "\n");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(defaults_are_as_documented),
		cmocka_unit_test(a_file_is_read_however_it_was_saved),
		cmocka_unit_test(flags_replace_what_the_file_says),
		cmocka_unit_test(a_relative_path_starts_at_the_file),
		cmocka_unit_test(faults_in_the_file_name_their_line),
		cmocka_unit_test(wrong_usage_says_what_is_right),
		cmocka_unit_test(a_bad_site_is_refused_with_the_rule_that_it_breaks),
		cmocka_unit_test(the_join_list_is_bounded),
		cmocka_unit_test(help_and_version_need_no_file),
	};

	return cmocka_run_group_tests(tests, scratch_setup, scratch_teardown);
}
