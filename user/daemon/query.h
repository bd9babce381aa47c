/* SPDX-License-Identifier: BSD-2-Clause */
/* The node's state as JSON. Programs depend on the keys: add to them, and change none. */
#ifndef DAEMON_QUERY_H
#define DAEMON_QUERY_H

#include <jansson.h>

struct daemon;

/*
 * Answers "status", "peers", "routes", "setup" or "trace" with JSON to be freed, and anything else
 * with NULL. "trace" needs a topic, and "routes" may have one.
 */
char *query_answer(struct daemon *daemon, const char *what, const char *topic);

json_t *query_status(struct daemon *daemon);

#endif
