// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/metrics.h"

#include <event2/buffer.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/utf8.h"
#include "daemon/daemon.h"
#include "daemon/http.h"
#include "daemon/query.h"

/*
 * Each metric shows one key of query_status(). A name that ends in _total is a counter, and any
 * other a gauge. If there is a label, the key holds an object with a counter for each label value.
 */
static const struct metric {
	const char *name, *key, *help, *label;
} table[] = {
	{ "joined", "joined", "Whether the node has joined its cluster.", NULL },
	{ "uptime_seconds", "uptime_s", "Time since the daemon started.", NULL },
	{ "keys", "keys", "Cluster keys that are accepted.", NULL },
	{ "peers", "peers", "Links that are up.", NULL },
	{ "incompatible_peers", "incompatible", "Members with no protocol version in common.",
	  NULL },
	{ "unreachable_nodes", "unreachable", "Known nodes that are reached only through others.",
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
	{ "datagrams_jumbo_total", "jumbo_datagrams", "Those of them that were jumbos.", NULL },
	{ "datagrams_repaired_total", "repaired", "Data that had to be pulled.", NULL },
	{ "pulls_served_total", "pulls_served", "Answers to the pulls of others.", NULL },
	{ "routes_refused_total", "routes_refused", "Routes that met a full table.", NULL },
	{ "nats_connections", "nats_connections", "NATS clients.", NULL },
	{ "nats_subscriptions", "nats_subscriptions", "Subscriptions of NATS clients.", NULL },
	{ "nats_queued_bytes", "nats_queued_bytes", "Waiting for NATS clients to read.", NULL },
	{ "nats_errors_total", "nats_errors", "Errors sent to NATS clients.", NULL },
	{ "nats_closed_total", "nats_closed", "NATS clients that were closed for missing events.",
	  "reason" },
	{ "forwarded_total", "forwarded", "Copies for other nodes, by where made.", "by" },
	{ "xdp_total", "xdp", "Copies made in XDP, and datagrams that it left to TC.", "what" },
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

static void render(void *daemon, struct evbuffer *out)
{
	json_t *status = query_status(daemon);

	put_head(out, "info", "The node's name, version and datapath.");
	put_label(out, "vine_info{", status, "name");
	put_label(out, ",", status, "version");
	put_label(out, ",", status, "datapath");
	evbuffer_add_printf(out, "} 1\n");
	for (const struct metric *metric = table; metric < table + ARRAY_SIZE(table); metric++)
		put_metric(out, metric, json_object_get(status, metric->key));
	json_decref(status);
}

int metrics_open(struct http **out, struct daemon *daemon)
{
	static const struct http_page page = { "/metrics",
					       "text/plain; version=0.0.4; charset=utf-8", render };
	const struct addr *addr = &daemon->config->metrics;
	int err;

	if (!addr->port)
		return 0;
	err = http_open(out, daemon->base, addr, &page, daemon);
	if (err)
		log_error("cannot serve metrics on %s: %s; give --metrics another address or port",
			  addr_format(addr).s, strerror(-err));
	else
		log_info("serving metrics at http://%s/metrics", addr_format(addr).s);
	return err;
}
