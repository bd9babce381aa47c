// SPDX-License-Identifier: BSD-2-Clause
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/keyfile.h"
#include "scratch.h"
#include "unit.h"

/* The bytes 0 to 31, and 32 times 0xff. */
#define UNPADDED "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8"
#define KEY UNPADDED "="
#define ONES "//////////////////////////////////////////8="

static struct keyfile keyfile;
static const char *logged;

static int read_keys(const char *path)
{
	int err;

	capture_begin(STDERR_FILENO);
	err = keyfile_read(&keyfile, path);
	logged = capture_end();
	return err;
}

static void assert_both_keys(const char *text, const char *encoding)
{
	assert_int_equal(read_keys(scratch_write(text, encoding)), 0);
	assert_string_equal(logged, "");
	assert_int_equal(keyfile.n_keys, 2);
	for (int i = 0; i < CLUSTER_KEY_BYTES; i++) {
		assert_int_equal(keyfile.keys[0][i], i);
		assert_int_equal(keyfile.keys[1][i], 0xff);
	}
}

TEST(keys_are_read_however_they_were_saved)
{
	static const char *const encodings[] = { "UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
						 "UTF-32BE" };
	static const char *const texts[] = {
		KEY "\n" ONES "\n",
		"\ufeff" KEY "\r\n" ONES "\r\n\x1a",
		KEY "\r" ONES,
		"# n\u00e9w\n\n\t" KEY " \u00a0\n; old\n" ONES " # until May\n",
		"\"" KEY "\"\n\u201c" ONES "\u201d\n",
		UNPADDED "\n\ufeff" ONES,
	};

	for (size_t e = 0; e < ARRAY_SIZE(encodings); e++) {
		for (size_t t = 0; t < ARRAY_SIZE(texts); t++)
			assert_both_keys(texts[t], encodings[e]);
	}
	assert_both_keys("# cl\u00e9\n" KEY "\n" ONES, "LATIN1");
}

TEST(a_bad_key_is_named_by_its_line_and_never_shown)
{
	static const char *const bad[] = { UNPADDED "AAAA", "AAECAwQF", KEY " " KEY, "\"" KEY };
	char text[256];

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		snprintf(text, sizeof(text), ONES "\r\n\r\n%s\r\n", bad[i]);
		assert_int_equal(read_keys(scratch_write(text, "UTF-8")), -EINVAL);
		assert_contains(logged, "file:3: not a key");
		assert_null(strstr(logged, "AAEC"));
		assert_int_equal(keyfile.keys[0][0], 0);
	}
}

TEST(files_without_keys_are_refused)
{
	assert_int_equal(read_keys(scratch_write("# nothing\n", "UTF-8")), -ENOKEY);
	assert_contains(logged, "vine keygen");
	assert_int_equal(read_keys(scratch_path()), -ENOENT);
	assert_contains(logged, "cannot read the key file");
	assert_int_equal(read_keys("/"), -EISDIR);
	assert_int_equal(read_keys("/dev/zero"), -EFBIG);
	assert_int_equal(read_keys(scratch_write("\u20ac" KEY, "UTF-16LE")), -EILSEQ);
	assert_contains(logged, "save it as UTF-8");
}

TEST(keys_are_distinct_and_bounded)
{
	char text[1024] = "";

	assert_int_equal(read_keys(scratch_write(KEY "\n" KEY, "UTF-8")), 0);
	assert_int_equal(keyfile.n_keys, 1);
	assert_contains(logged, "file:2: ignoring");
	for (int i = 0; i <= VINE_MAX_KEYS; i++) {
		assert_int_equal(read_keys(scratch_write(text, "UTF-8")), i ? 0 : -ENOKEY);
		sprintf(strchr(text, '\0'), "%d%s\n", i, &KEY[1]);
	}
	assert_int_equal(read_keys(scratch_write(text, "UTF-8")), -E2BIG);
}

TEST(a_file_that_others_can_read_gets_a_warning)
{
	const char *path = scratch_write(KEY, "UTF-8");

	assert_int_equal(chmod(path, 0644), 0);
	assert_int_equal(read_keys(path), 0);
	assert_contains(logged, "warning: other users can read");
}

TEST(a_new_key_is_private_and_never_overwritten)
{
	const char *path = scratch_path();
	struct keyfile first;
	struct stat st;
	int err;

	assert_int_equal(keyfile_generate(path), 0);
	assert_int_equal(stat(path, &st), 0);
	assert_int_equal(st.st_mode & 0777, 0600);
	assert_int_equal(keyfile_read(&first, path), 0);

	capture_begin(STDERR_FILENO);
	err = keyfile_generate(path);
	assert_contains(capture_end(), "never overwritten");
	assert_int_equal(err, -EEXIST);
	assert_int_equal(read_keys(path), 0);
	assert_memory_equal(keyfile.keys[0], first.keys[0], CLUSTER_KEY_BYTES);

	capture_begin(STDOUT_FILENO);
	keyfile_generate(NULL);
	assert_int_equal(read_keys(scratch_write(capture_end(), "UTF-8")), 0);
	assert_memory_not_equal(keyfile.keys[0], first.keys[0], CLUSTER_KEY_BYTES);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(keys_are_read_however_they_were_saved),
		cmocka_unit_test(a_bad_key_is_named_by_its_line_and_never_shown),
		cmocka_unit_test(files_without_keys_are_refused),
		cmocka_unit_test(keys_are_distinct_and_bounded),
		cmocka_unit_test(a_file_that_others_can_read_gets_a_warning),
		cmocka_unit_test(a_new_key_is_private_and_never_overwritten),
	};

	return cmocka_run_group_tests(tests, scratch_setup, scratch_teardown);
}
