// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/metrics.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/utf8.h"
#include "daemon/daemon.h"
#include "daemon/query.h"

#define TIMEOUT_S 5
#define MAX_HEADER_BYTES 8192
#define BACKLOG 16

/* With the timeout, this keeps scrapers from taking the clients' descriptors. */
#define ACCEPTS_PER_S 20

struct metrics {
	struct daemon *daemon;
	struct evhttp *http;
	struct evconnlistener *listener;
	struct event *refill;
	unsigned int accepts;
};

/* A name that ends in _total is a counter's. With a label, the key names an object of counters. */
static const struct metric {
	const char *name, *key, *help, *label;
} table[] = {
	{ "joined", "joined", "Whether the node has joined its cluster.", NULL },
	{ "uptime_seconds", "uptime_s", "Time since the daemon started.", NULL },
	{ "keys", "keys", "Cluster keys that are accepted.", NULL },
	{ "peers", "peers", "Links that are up.", NULL },
	{ "incompatible_peers", "incompatible", "Members with no protocol version in common.",
	  NULL },
	{ "routes", "routes", "Routes in the table.", NULL },
	{ "streams", "streams", "Streams that the node knows of.", NULL },
	{ "subscriptions", "subscriptions", "Distinct subscriptions of local clients.", NULL },
	{ "clients", "clients", "Local clients.", NULL },
	{ "history_bytes", "history_bytes", "Events kept for repair.", NULL },
	{ "pending_bytes", "pending_bytes", "Published here, and not yet acknowledged.", NULL },
	{ "queued_bytes", "queued_bytes", "Waiting for local clients to read.", NULL },
	{ "events_published_total", "published", "Events from local clients.", NULL },
	{ "events_delivered_total", "delivered", "Events for local clients.", NULL },
	{ "events_lost_total", "lost", "Events that could not be repaired.", NULL },
	{ "gaps_total", "gaps", "Gaps reported to local clients, with a count or without.", NULL },
	{ "events_overflowed_total", "overflowed", "Events that a slow client missed.", NULL },
	{ "datagrams_received_total", "datagrams", "Data for local clients.", NULL },
	{ "datagrams_repaired_total", "repaired", "Data that had to be pulled.", NULL },
	{ "pulls_served_total", "pulls_served", "Answers to the pulls of others.", NULL },
	{ "routes_refused_total", "routes_refused", "Routes that met a full table.", NULL },
	{ "forwarded_total", "forwarded", "Copies for other nodes, by where made.", "by" },
	{ "handed_up_total", "handed_up", "Datagrams that the kernel left to the daemon.",
	  "reason" },
	{ "dropped_total", "dropped", "Datagrams that were dropped.", "reason" },
};

static void put_label(struct evbuffer *out, const char *before, const json_t *status,
		      const char *key)
{
	char *text = xstrdup(json_string_value(json_object_get(status, key)));

	evbuffer_add_printf(out, "%s%s=\"", before, key);
	for (const char *c = utf8_make_plain(text); *c; c++)
		evbuffer_add_printf(out, "%s%c", *c == '"' || *c == '\\' ? "\\" : "", *c);
	evbuffer_add_printf(out, "\"");
	free(text);
}

static void put_head(struct evbuffer *out, const char *name, const char *help)
{
	evbuffer_add_printf(out, "# HELP vine_%s %s\n# TYPE vine_%s %s\n", name, help, name,
			    strstr(name, "_total") ? "counter" : "gauge");
}

static json_int_t number_of(const json_t *value)
{
	if (json_is_array(value))
		return (json_int_t)json_array_size(value);
	return json_is_true(value) ? 1 : json_integer_value(value);
}

static void put_metric(struct evbuffer *out, const struct metric *metric, json_t *value)
{
	const char *key;
	json_t *count;

	put_head(out, metric->name, metric->help);
	if (!metric->label)
		evbuffer_add_printf(out, "vine_%s %lld\n", metric->name, number_of(value));
	json_object_foreach(value, key, count)
		evbuffer_add_printf(out, "vine_%s{%s=\"%s\"} %lld\n", metric->name, metric->label,
				    key, json_integer_value(count));
}

static void on_scrape(struct evhttp_request *request, void *ctx)
{
	struct evbuffer *out = evhttp_request_get_output_buffer(request);
	const struct metrics *metrics = ctx;
	json_t *status = query_status(metrics->daemon);

	put_head(out, "info", "The node's name, version and datapath.");
	put_label(out, "vine_info{", status, "name");
	put_label(out, ",", status, "version");
	put_label(out, ",", status, "datapath");
	evbuffer_add_printf(out, "} 1\n");
	for (const struct metric *metric = table; metric < table + ARRAY_SIZE(table); metric++)
		put_metric(out, metric, json_object_get(status, metric->key));
	json_decref(status);
	if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
		evbuffer_drain(out, evbuffer_get_length(out));
	evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
			  "text/plain; version=0.0.4; charset=utf-8");
	evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void on_refill(evutil_socket_t fd, short what, void *ctx)
{
	struct metrics *metrics = ctx;

	(void)fd, (void)what;
	metrics->accepts = 0;
	evconnlistener_enable(metrics->listener);
}

/* NULL has libevent make the usual buffers. */
static struct bufferevent *on_accept(struct event_base *base, void *ctx)
{
	struct metrics *metrics = ctx;

	(void)base;
	if (!metrics->accepts++)
		evtimer_add(metrics->refill, &(struct timeval){ .tv_sec = 1 });
	if (metrics->accepts >= ACCEPTS_PER_S)
		evconnlistener_disable(metrics->listener);
	return NULL;
}

int metrics_open(struct metrics **out, struct daemon *daemon)
{
	const struct addr *addr = &daemon->config->metrics;
	struct sockaddr_storage ss;
	int len = (int)addr_to_sockaddr(addr, &ss);
	struct evconnlistener *listener;
	struct metrics *metrics;

	if (!addr->port)
		return 0;
	listener = evconnlistener_new_bind(daemon->base, NULL, NULL,
					   LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC |
						   LEV_OPT_REUSEABLE,
					   BACKLOG, (struct sockaddr *)&ss, len);
	if (!listener) {
		log_error("cannot serve metrics on %s: %s; give --metrics another address or port",
			  addr_format(addr).s, strerror(errno));
		return -EADDRNOTAVAIL;
	}
	*out = metrics = xmalloc(sizeof(*metrics));
	*metrics = (struct metrics){ daemon, evhttp_new(daemon->base), listener,
				     .refill = evtimer_new(daemon->base, on_refill, metrics) };
	evhttp_set_timeout(metrics->http, TIMEOUT_S);
	evhttp_set_max_headers_size(metrics->http, MAX_HEADER_BYTES);
	evhttp_set_max_body_size(metrics->http, 0);
	evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
	evhttp_set_bevcb(metrics->http, on_accept, metrics);
	evhttp_set_cb(metrics->http, "/metrics", on_scrape, metrics);
	evhttp_bind_listener(metrics->http, listener);
	log_info("serving metrics at http://%s/metrics", addr_format(addr).s);
	return 0;
}

void metrics_close(struct metrics *metrics)
{
	if (!metrics)
		return;
	evhttp_free(metrics->http);
	event_free(metrics->refill);
	free(metrics);
}
