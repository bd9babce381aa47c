/* SPDX-License-Identifier: BSD-2-Clause */
/* The node's state as JSON. Programs depend on the keys: add to them, and change none. */
#ifndef DAEMON_QUERY_H
#define DAEMON_QUERY_H

#include <jansson.h>

struct daemon;

/* For "status", "peers" or "routes", the last for one topic if given. NULL for anything else. */
char *query_answer(struct daemon *daemon, const char *what, const char *topic);

json_t *query_status(struct daemon *daemon);

/* A member could give any bytes for its name, and JSON takes only UTF-8. */
json_t *query_name(const char *name);

/* Null for the empty name. */
json_t *query_site(const char *site);

#endif
