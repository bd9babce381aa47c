/* SPDX-License-Identifier: BSD-2-Clause */
/* Reference-counted memory, so that a large event need not be copied from one owner to the next. */
#ifndef BASE_BLOB_H
#define BASE_BLOB_H

#include <stdlib.h>

#include "base/base.h"

struct blob {
	size_t refs;
	u8 bytes[];
};

/* The caller holds the one reference. */
static inline struct blob *blob_new(size_t size)
{
	struct blob *blob = xmalloc(sizeof(*blob) + size);

	blob->refs = 1;
	return blob;
}

static inline struct blob *blob_get(struct blob *blob)
{
	blob->refs++;
	return blob;
}

/* Drops a reference, and frees the blob with the last one. Accepts NULL. */
static inline void blob_put(struct blob *blob)
{
	if (blob && !--blob->refs)
		free(blob);
}

#endif
