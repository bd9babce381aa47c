/* SPDX-License-Identifier: BSD-2-Clause */
/* What the load generators need of the host. Any failure ends the program, with its reason. */
#ifndef BENCH_HOST_H
#define BENCH_HOST_H

#include <getopt.h>
#include <stdlib.h>
#include <sys/types.h>

#include "base/log.h"

#define die(...) (log_error(__VA_ARGS__), exit(EXIT_FAILURE))

u64 host_now_ns(void);

/* clang-format off */
#define HOST_OPTIONS { "help", 0, NULL, 'h' }, { "version", 0, NULL, 'V' }, { 0 }
/* clang-format on */

/* The next flag, or 0 at the end. The options end with the above, which it answers itself. */
int host_option(int argc, char **argv, const struct option *options, const char *help);

/* A flag's value. */
u64 host_number(const char *text, u64 min, u64 max);

/* Enters the network namespace of that name. */
void host_enter(const char *name);

void host_pin(unsigned int core);

/* As fork(), but the child is killed when its parent ends. */
pid_t host_fork(void);

/* Zeroed memory that children share. */
void *host_share(size_t size);

/*
 * Grows by all the time that the core is not idle: in any task, or in any interrupt. The first call
 * starts a process that takes up the core's idle time, so a program can ask about one core only.
 */
u64 host_busy_ns(unsigned int core);

#endif
