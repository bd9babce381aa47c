/* SPDX-License-Identifier: BSD-2-Clause */
/* Holds the text of why something does not work, until a caller decides whether to log it. */
#ifndef DATAPATH_REASON_H
#define DATAPATH_REASON_H

#include <stdarg.h>
#include <stdio.h>

#include "base/base.h"

struct reason {
	char s[256];
};

/* Returns err, so that a function can give its reason and fail in one statement. */
static inline PRINTF_LIKE(3, 4) int reason_set(struct reason *why, int err, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vsnprintf(why->s, sizeof(why->s), fmt, args);
	va_end(args);
	return err;
}

#endif
