/* SPDX-License-Identifier: BSD-2-Clause */
/* A scratch file and a record of stderr, for tests of code that reads files and logs. */
#ifndef TESTS_SCRATCH_H
#define TESTS_SCRATCH_H

#include <stddef.h>

/* As a group's setup and teardown, these make and remove the file's directory. */
int scratch_setup(void **state);
int scratch_teardown(void **state);

/* The path of the file, which does not exist on return. */
const char *scratch_path(void);

/* Writes the file in an iconv encoding, with mode 0600, and returns its path. */
const char *scratch_write(const char *utf8, const char *encoding);

/* What is written to a descriptor between the two calls. The next capture overwrites it. */
void capture_begin(int fd);
const char *capture_end(void);

void assert_contains(const char *text, const char *part);

#endif
