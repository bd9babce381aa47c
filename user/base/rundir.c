// SPDX-License-Identifier: BSD-2-Clause
#include "base/rundir.h"

#include <dirent.h>
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int concat(char *buf, size_t size, const char *head, const char *tail)
{
	int len = snprintf(buf, size, "%s%s", head, tail);

	return len < 0 || (size_t)len >= size ? -ENAMETOOLONG : 0;
}

static const char *nonempty_env(const char *name)
{
	const char *value = secure_getenv(name);

	return value && *value ? value : NULL;
}

/* A daemon that has exited may leave its directory behind, but it removes its socket. */
static bool holds_socket(const char *path)
{
	DIR *dir = opendir(path);
	bool found = false;

	if (!dir)
		return false;
	for (const struct dirent *entry; !found && (entry = readdir(dir));)
		found = entry->d_type == DT_SOCK;
	closedir(dir);
	return found;
}

int rundir_default(char *buf, size_t size)
{
	const char *chosen = nonempty_env("VINE_RUN_DIR");
	const char *runtime = nonempty_env("XDG_RUNTIME_DIR");

	if (chosen)
		return concat(buf, size, chosen, "");
	if (runtime && geteuid() != 0)
		return concat(buf, size, runtime, "/vine");
	return concat(buf, size, RUNDIR_SYSTEM, "");
}

int rundir_find(char *buf, size_t size)
{
	int err = rundir_default(buf, size);

	if (err || nonempty_env("VINE_RUN_DIR") || holds_socket(buf) ||
	    access(RUNDIR_SYSTEM, F_OK) != 0)
		return err;
	return concat(buf, size, RUNDIR_SYSTEM, "");
}

int pindir_default(char *buf, size_t size, const char *name)
{
	int err = concat(buf, size, PINDIR_ROOT "/", name);

	for (char *dot = buf; !err && (dot = strchr(dot, '.'));)
		*dot = '_';
	return err;
}
