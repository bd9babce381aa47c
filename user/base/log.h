/* SPDX-License-Identifier: BSD-2-Clause */
/* Logs a line on stderr, for the modules that do I/O. */
#ifndef BASE_LOG_H
#define BASE_LOG_H

#include "base/base.h"

/* Writes "program: prefix text". Control characters become '?', as some names come from peers. */
void log_line(const char *prefix, const char *fmt, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_line("error: ", __VA_ARGS__)
#define log_warn(...) log_line("warning: ", __VA_ARGS__)
#define log_info(...) log_line("", __VA_ARGS__)
#define log_debug(...) log_line("debug: ", __VA_ARGS__)

#endif
