/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives a running daemon new keys and join nodes, on SIGHUP or when `vined --reload` asks. */
#ifndef DAEMON_RELOAD_H
#define DAEMON_RELOAD_H

#include "daemon/daemon.h"

/* Rereads the configuration and the key file. If it fails, it logs why and changes nothing. */
bool reload(struct daemon *daemon);

/* For `vined --reload`: asks the daemon in that directory to reload and waits. Logs a failure. */
bool reload_request(const char *run_dir);

#endif
