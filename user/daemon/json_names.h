/* SPDX-License-Identifier: BSD-2-Clause */
/* Turns the names of nodes, sites and interfaces into JSON. */
#ifndef DAEMON_JSON_NAMES_H
#define DAEMON_JSON_NAMES_H

#include <jansson.h>

/* A name may hold any bytes, but JSON takes only UTF-8, so any other name becomes "?". */
static inline json_t *json_name(const char *name)
{
	return json_string(name) ?: json_string("?");
}

/* A node without a site has the empty name, which becomes null. */
static inline json_t *json_site(const char *site)
{
	return *site ? json_name(site) : json_null();
}

#endif
