/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives a running daemon new keys and join nodes, on SIGHUP or when `vined --reload` asks. */
#ifndef DAEMON_RELOAD_H
#define DAEMON_RELOAD_H

#include "daemon/daemon.h"

/* Rereads the configuration and the key file. If it fails, it logs why and changes nothing. */
bool reload(struct daemon *daemon);

/* The same for a client. Returns the answer as JSON to be freed. */
char *reload_answer(struct daemon *daemon);

/* The client's end: waits until the daemon in that directory has reloaded, or logs why not. */
bool reload_request(const char *run_dir);

#endif
