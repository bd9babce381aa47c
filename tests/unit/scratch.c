// SPDX-License-Identifier: BSD-2-Clause
#include "scratch.h"

#include <fcntl.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "unit.h"

static char directory[] = "/tmp/vine-test-XXXXXX";
static int captured_fd, saved_fd;

int scratch_setup(void **state __attribute__((unused)))
{
	return mkdtemp(directory) ? 0 : -1;
}

int scratch_teardown(void **state __attribute__((unused)))
{
	scratch_path();
	return rmdir(directory);
}

const char *scratch_path(void)
{
	static char path[sizeof(directory) + 8];

	snprintf(path, sizeof(path), "%s/file", directory);
	unlink(path);
	return path;
}

const char *scratch_write(const char *utf8, const char *encoding)
{
	const char *path = scratch_path();
	char bytes[8192], *in = (char *)utf8, *out = bytes;
	size_t len = strlen(utf8), room = sizeof(bytes);
	iconv_t converter = iconv_open(encoding, "UTF-8");
	int fd = open(path, O_WRONLY | O_CREAT, 0600);

	assert_int_equal(iconv(converter, &in, &len, &out, &room), 0);
	assert_int_equal(write(fd, bytes, out - bytes), out - bytes);
	iconv_close(converter);
	close(fd);
	return path;
}

void capture_begin(int fd)
{
	int record = memfd_create("capture", 0);

	fflush(NULL);
	captured_fd = fd;
	saved_fd = dup(fd);
	dup2(record, fd);
	close(record);
}

const char *capture_end(void)
{
	static char text[8192];
	ssize_t len;

	fflush(NULL);
	len = pread(captured_fd, text, sizeof(text) - 1, 0);
	dup2(saved_fd, captured_fd);
	close(saved_fd);
	text[len < 0 ? 0 : len] = '\0';
	return text;
}

void assert_contains(const char *text, const char *part)
{
	if (!strstr(text, part))
		fail_msg("\"%s\" is not in \"%s\"", part, text);
}
