// SPDX-License-Identifier: BSD-2-Clause
#include "sim/progress.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"

#define REDRAW_US (200 * MSEC)
#define CLEAR_LINE "\r\033[K"

static u64 due_us;
static bool shown;

void progress(const char *fmt, ...)
{
	u64 now_us = clock_now_us();
	bool first = !due_us;
	va_list args;

	if (now_us < due_us)
		return;
	due_us = now_us + REDRAW_US;
	if (first || !isatty(STDERR_FILENO))
		return;
	fputs(CLEAR_LINE, stderr);
	va_start(args, fmt);
	vfprintf(stderr, fmt, args);
	va_end(args);
	shown = true;
}

void progress_clear(void)
{
	if (shown)
		fputs(CLEAR_LINE, stderr);
	shown = false;
}
