// SPDX-License-Identifier: BSD-2-Clause
#include "base/base.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *checked(void *ptr)
{
	if (!ptr) {
		fputs("out of memory\n", stderr);
		abort();
	}
	return ptr;
}

void *xmalloc(size_t size)
{
	return checked(malloc(MAX(size, 1)));
}

void *xcalloc(size_t n, size_t size)
{
	return checked(calloc(MAX(n, 1), size));
}

void *xreallocarray(void *ptr, size_t n, size_t size)
{
	return checked(reallocarray(ptr, MAX(n, 1), size));
}

void *xmemdup(const void *src, size_t size)
{
	void *copy = xmalloc(size);

	return size ? memcpy(copy, src, size) : copy;
}

char *xstrdup(const char *s)
{
	return xmemdup(s, strlen(s) + 1);
}
