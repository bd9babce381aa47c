/* SPDX-License-Identifier: BSD-2-Clause */
/* The node's state as JSON. Programs depend on the keys: add to them, and change none. */
#ifndef DAEMON_QUERY_H
#define DAEMON_QUERY_H

struct daemon;

/* For "status", "peers" or "routes", the last for one topic if given. NULL for anything else. */
char *query_answer(struct daemon *daemon, const char *what, const char *topic);

#endif
