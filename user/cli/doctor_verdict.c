// SPDX-License-Identifier: BSD-2-Clause
#include "cli/doctor_verdict.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/utf8.h"

void doctor_say(struct doctor *doctor, enum verdict verdict, const char *subject, const char *fmt,
		...)
{
	static const char *const words[] = { "ok", "warn", "FAIL" };
	char text[1024];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	printf("%-6s%-14s%s\n", words[verdict], subject, utf8_make_plain(text));
	doctor->failed |= verdict == VERDICT_FAIL;
}
