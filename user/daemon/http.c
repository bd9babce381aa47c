// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/http.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "base/log.h"

/* Together these allow about 120 connections at once, which leaves descriptors for the clients. */
#define ACCEPTS_PER_S 20
#define LIFETIME_S 5

#define MAX_HEADER_BYTES 8192
#define BACKLOG 16

struct http_connection {
	LIST_ENTRY(http_connection) link;
	struct http *http;
	struct bufferevent *socket;
	struct event *deadline;
};

struct http {
	const struct http_page *page;
	void *ctx;
	struct evconnlistener *listener;
	struct event *refill;
	unsigned int accepts; /* tried in this second */
	bool accept_failing;
	LIST_HEAD(, http_connection) connections;
};

static void connection_free(struct http_connection *connection)
{
	LIST_REMOVE(connection, link);
	bufferevent_free(connection->socket);
	event_free(connection->deadline);
	free(connection);
}

static void on_deadline(evutil_socket_t fd, short what, void *ctx)
{
	(void)fd, (void)what;
	connection_free(ctx);
}

static void on_written(struct bufferevent *socket, void *ctx)
{
	(void)socket;
	connection_free(ctx);
}

static void on_broken(struct bufferevent *socket, short what, void *ctx)
{
	(void)socket, (void)what;
	connection_free(ctx);
}

/* A target may have a query, and from a proxy a scheme and a host (RFC 9112, section 3.2). */
static const char *path_of(char *target)
{
	static const char scheme[] = "http://";

	*strchrnul(target, '?') = '\0';
	if (!strncmp(target, scheme, strlen(scheme)))
		return strchrnul(target + strlen(scheme), '/');
	return target;
}

/* The status that refuses the request, or NULL. Only the first line of the header matters. */
static const char *refusal_of(const struct http *http, char *header)
{
	const char *method = strsep(&header, " ");
	char *target = strsep(&header, " \n");

	if (!header || strncmp(header, "HTTP/1.", strlen("HTTP/1.")) != 0)
		return "400 Bad Request";
	if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0)
		return "501 Not Implemented";
	return strcmp(path_of(target), http->page->path) != 0 ? "404 Not Found" : NULL;
}

static void answer(struct http_connection *connection, const char *refusal, bool with_body)
{
	struct evbuffer *out = bufferevent_get_output(connection->socket), *body = evbuffer_new();
	const struct http *http = connection->http;

	if (!refusal)
		http->page->render(http->ctx, body);
	evbuffer_add_printf(out,
			    "HTTP/1.1 %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\n"
			    "Connection: close\r\n\r\n",
			    refusal ?: "200 OK", http->page->content_type,
			    evbuffer_get_length(body));
	if (with_body)
		evbuffer_add_buffer(out, body);
	evbuffer_free(body);
	bufferevent_disable(connection->socket, EV_READ);
	bufferevent_setcb(connection->socket, NULL, on_written, on_broken, connection);
}

static void on_readable(struct bufferevent *socket, void *ctx)
{
	struct evbuffer *in = bufferevent_get_input(socket);
	char header[MAX_HEADER_BYTES + 1] = "";
	struct http_connection *connection = ctx;
	bool is_head;

	evbuffer_copyout(in, header, MAX_HEADER_BYTES);
	is_head = !strncmp(header, "HEAD ", strlen("HEAD "));
	if (strstr(header, "\n\r\n") || strstr(header, "\n\n"))
		answer(connection, refusal_of(connection->http, header), !is_head);
	else if (evbuffer_get_length(in) >= MAX_HEADER_BYTES)
		answer(connection, "431 Request Header Fields Too Large", false);
}

static void on_refill(evutil_socket_t fd, short what, void *ctx)
{
	struct http *http = ctx;

	(void)fd, (void)what;
	http->accepts = 0;
	evconnlistener_enable(http->listener);
}

static void count_accept(struct http *http)
{
	if (!http->accepts++)
		evtimer_add(http->refill, &(struct timeval){ .tv_sec = 1 });
	if (http->accepts >= ACCEPTS_PER_S || http->accept_failing)
		evconnlistener_disable(http->listener);
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *from,
		      int from_len, void *ctx)
{
	struct event_base *base = evconnlistener_get_base(listener);
	struct http_connection *connection = xmalloc(sizeof(*connection));
	struct http *http = ctx;

	(void)from, (void)from_len;
	*connection = (struct http_connection){
		.http = http,
		.socket = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE),
		.deadline = evtimer_new(base, on_deadline, connection),
	};
	LIST_INSERT_HEAD(&http->connections, connection, link);
	evtimer_add(connection->deadline, &(struct timeval){ .tv_sec = LIFETIME_S });
	bufferevent_setcb(connection->socket, on_readable, NULL, on_broken, connection);
	bufferevent_enable(connection->socket, EV_READ);
	http->accept_failing = false;
	count_accept(http);
}

/*
 * The caller stays in the listen queue, so without a pause the listener would fire again at once.
 */
static void on_accept_error(struct evconnlistener *listener, void *ctx)
{
	struct http *http = ctx;

	(void)listener;
	if (!http->accept_failing)
		log_warn("requests for %s must wait: %s; raise the limit on open files",
			 http->page->path, strerror(errno));
	http->accept_failing = true;
	count_accept(http);
}

int http_open(struct http **out, struct event_base *base, const struct addr *addr,
	      const struct http_page *page, void *ctx)
{
	struct http *http = xmalloc(sizeof(*http));
	struct sockaddr_storage ss;
	int err, len = (int)addr_to_sockaddr(addr, &ss);

	*http = (struct http){ .page = page, .ctx = ctx };
	http->listener = evconnlistener_new_bind(base, on_accept, http,
						 LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC |
							 LEV_OPT_REUSEABLE,
						 BACKLOG, (struct sockaddr *)&ss, len);
	if (!http->listener) {
		err = -errno;
		free(http);
		return err;
	}
	evconnlistener_set_error_cb(http->listener, on_accept_error);
	http->refill = evtimer_new(base, on_refill, http);
	*out = http;
	return 0;
}

void http_close(struct http *http)
{
	struct http_connection *next;

	for (struct http_connection *each = LIST_FIRST(&http->connections); each; each = next) {
		next = LIST_NEXT(each, link);
		connection_free(each);
	}
	evconnlistener_free(http->listener);
	event_free(http->refill);
	free(http);
}
