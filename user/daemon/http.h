/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Serves one page over HTTP, to callers who are not trusted. A connection gets one answer and a few
 * seconds, and few are accepted in a second, which bounds the descriptors, memory and time that
 * callers can take. libevent's own server has no such bounds.
 */
#ifndef DAEMON_HTTP_H
#define DAEMON_HTTP_H

#include "base/addr.h"

struct evbuffer;
struct event_base;
struct http;

struct http_page {
	const char *path;
	const char *content_type;
	void (*render)(void *ctx, struct evbuffer *out);
};

/* Fails with a negative errno. The page outlives the server. */
int http_open(struct http **out, struct event_base *base, const struct addr *addr,
	      const struct http_page *page, void *ctx);
void http_close(struct http *http);

#endif
