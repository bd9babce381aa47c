/* SPDX-License-Identifier: BSD-2-Clause */
/* Reads and writes cluster keys as text: one a line, and the first is the one in use. */
#ifndef BASE_KEYFILE_H
#define BASE_KEYFILE_H

#include "base/text.h"

#define CLUSTER_KEY_BYTES 32

struct keyfile {
	u8 keys[VINE_MAX_KEYS][CLUSTER_KEY_BYTES];
	size_t n_keys; /* at least one, and all distinct */
};

/*
 * Returns 0, or a negative errno after logging the fault. The caller must wipe the keys after use.
 */
int keyfile_read(struct keyfile *keyfile, const char *path);

/* The same for the contents of a file. */
int keyfile_parse(struct keyfile *keyfile, struct text *text);

/* Writes a new key to a new file of mode 0600, or to stdout for NULL. Logs why it fails. */
int keyfile_generate(const char *path);

#endif
