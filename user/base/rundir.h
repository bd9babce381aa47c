/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Where a daemon keeps its socket and its pins unless told otherwise. libvine uses this, so it
 * needs libc alone. Each function returns 0 or -ENAMETOOLONG.
 */
#ifndef BASE_RUNDIR_H
#define BASE_RUNDIR_H

#include <stddef.h>

#define RUNDIR_SYSTEM "/run/vine"
#define PINDIR_ROOT "/sys/fs/bpf/vine"

/* For a daemon: $VINE_RUN_DIR, else $XDG_RUNTIME_DIR/vine for a plain user, else the system's. */
int rundir_default(char *buf, size_t size);

/* For a client: the same, but a plain user with no daemon of their own gets the system's. */
int rundir_find(char *buf, size_t size);

/* The pin directory of the node with this name. A bpffs refuses dots, so they become '_'. */
int pindir_default(char *buf, size_t size, const char *name);

#endif
