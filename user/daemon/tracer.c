// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/tracer.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/site.h"
#include "daemon/daemon.h"
#include "daemon/json_names.h"
#include "delivery/delivery.h"
#include "session/sessions.h"

/* A further trace replaces the oldest, whose answers this node then drops. */
#define MAX_TRACES 64
#define MAX_ANSWERS 65536
#define STALLED_US SEC

/* The topic's own route, and those of wildcards. */
#define MAX_ROUTES 16

enum answer_flag {
	ANSWER_AGAIN = 1 << 0, /* the probe had come by another way already */
	ANSWER_SUBSCRIBES = 1 << 1,
	ANSWER_LEAF = 1 << 2,
};

struct trace_answer {
	u8 flags;
	u16 n_probed;
	char datapath[8];
	char name[VINE_MAX_NAME + 1];
	char parent[VINE_MAX_NAME + 1];
	char site[VINE_MAX_SITE + 1];
};

struct tracer_trace {
	u64 id;
	u64 route;
	u64 parent; /* the epoch of the node that sent the probe, or 0 if the trace began here */

	/* These are set only on the node where the trace began. */
	json_t *nodes; /* by name */
	u64 began_us;
	u32 n_answers;
	u32 n_due;
};

struct tracer {
	struct daemon *daemon;
	struct tracer_trace traces[MAX_TRACES];
	unsigned int next;
};

struct tracer *tracer_new(struct daemon *daemon)
{
	struct tracer *tracer = xcalloc(1, sizeof(*tracer));

	tracer->daemon = daemon;
	return tracer;
}

void tracer_free(struct tracer *tracer)
{
	for (size_t i = 0; i < MAX_TRACES; i++)
		json_decref(tracer->traces[i].nodes);
	free(tracer);
}

static struct tracer_trace *add(struct tracer *tracer, u64 id, u64 route, u64 parent)
{
	struct tracer_trace *trace = &tracer->traces[tracer->next++ % MAX_TRACES];

	json_decref(trace->nodes);
	*trace = (struct tracer_trace){ .id = id, .route = route, .parent = parent };
	return trace;
}

static struct tracer_trace *find(struct tracer *tracer, u64 id)
{
	for (size_t i = 0; i < MAX_TRACES; i++) {
		if (tracer->traces[i].id == id)
			return &tracer->traces[i];
	}
	return NULL;
}

/* Passes the probe on to the route's next hops, and returns this node's answer. */
static struct trace_answer visit(struct daemon *daemon, const struct tracer_trace *trace, u8 hops)
{
	const struct route *route =
		routes_find(&daemon->routes, (struct route_key){ trace->route, 0 });
	bool relays = route && hops <= VINE_MAX_HOPS && !(daemon->self.leaf && trace->parent);
	struct trace_answer answer = { .flags = (route && route->local ? ANSWER_SUBSCRIBES : 0) |
						(daemon->self.leaf ? ANSWER_LEAF : 0) };
	u8 probe[32];
	struct encoder e = ENCODER(probe, sizeof(probe));

	put_u8(&e, MESSAGE_PROBE);
	put_u64(&e, trace->id);
	put_u8(&e, hops + 1);
	put_u64(&e, trace->route);
	for (size_t i = 0; relays && i < route->n_hops; i++) {
		if (route->hops[i] == trace->parent)
			continue;
		sessions_send_to(daemon->sessions, route->hops[i], probe, e.len, clock_now_us());
		answer.n_probed++;
	}
	snprintf(answer.datapath, sizeof(answer.datapath), "%s", datapath_name(daemon->dp));
	memcpy(answer.name, daemon->self.name, sizeof(answer.name));
	memcpy(answer.site, daemon->self.site, sizeof(answer.site));
	return answer;
}

static void send_answer(struct daemon *daemon, u64 to, u64 id, u8 hops,
			const struct trace_answer *answer)
{
	u8 msg[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(msg, sizeof(msg));

	put_u8(&e, MESSAGE_TRACED);
	put_u64(&e, id);
	put_u8(&e, hops);
	put_u8(&e, answer->flags);
	put_u16(&e, answer->n_probed);
	put_string(&e, answer->datapath);
	put_string(&e, answer->name);
	put_string(&e, answer->parent);
	put_string(&e, answer->site);
	sessions_send_to(daemon->sessions, to, msg, e.len, clock_now_us());
}

/*
 * Records an answer. A node answers before its children do, so an answer from an unknown parent
 * means that the parent's was lost, and it is dropped too.
 */
static void record_answer(struct tracer_trace *trace, const struct trace_answer *answer)
{
	json_t *silent = json_object_get(json_object_get(trace->nodes, answer->parent), "silent");
	double rtt_ms = (double)(clock_now_us() - trace->began_us) / MSEC;

	if (trace->n_answers == MAX_ANSWERS || (trace->n_answers && !silent))
		return;
	trace->n_answers++;
	json_integer_set(silent, json_integer_value(silent) - 1);
	if (answer->flags & ANSWER_AGAIN)
		return;
	trace->n_due += answer->n_probed;
	json_object_set_new(trace->nodes, answer->name,
			    json_pack("{so so? so sb sb si sf so}", "name", json_name(answer->name),
				      "parent", silent ? json_name(answer->parent) : NULL,
				      "datapath", json_name(answer->datapath), "subscribes",
				      answer->flags & ANSWER_SUBSCRIBES, "leaf",
				      answer->flags & ANSWER_LEAF, "silent", answer->n_probed,
				      "rtt_ms", rtt_ms, "site", json_site(answer->site)));
}

static bool on_probe(struct tracer *tracer, u64 from, u64 id, u8 hops, struct decoder *d)
{
	const struct peer_info *parent = sessions_peer(tracer->daemon->sessions, from);
	struct trace_answer answer = { .flags = ANSWER_AGAIN };
	u64 route = get_u64(d);

	if (d->bad || !parent)
		return false;
	if (!find(tracer, id))
		answer = visit(tracer->daemon, add(tracer, id, route, from), hops);
	memcpy(answer.parent, parent->name, sizeof(answer.parent));
	send_answer(tracer->daemon, from, id, 0, &answer);
	return true;
}

static bool on_answer(struct tracer *tracer, u64 id, u8 hops, struct decoder *d)
{
	struct tracer_trace *trace = find(tracer, id);
	struct trace_answer answer = { .flags = get_u8(d) };

	answer.n_probed = get_u16(d);
	get_string(d, answer.datapath, sizeof(answer.datapath));
	get_string(d, answer.name, sizeof(answer.name));
	get_string(d, answer.parent, sizeof(answer.parent));
	get_site(d, answer.site);
	if (d->bad)
		return false;
	if (trace && trace->nodes)
		record_answer(trace, &answer);
	else if (trace && trace->parent && hops < VINE_MAX_HOPS)
		send_answer(tracer->daemon, trace->parent, id, hops + 1, &answer);
	return true;
}

bool tracer_receive(struct tracer *tracer, u64 from, const u8 *msg, size_t len)
{
	struct decoder d = DECODER(msg + 1, len - 1);
	u64 id = get_u64(&d);
	u8 hops = get_u8(&d);

	if (!id)
		return false;
	return msg[0] == MESSAGE_PROBE ? on_probe(tracer, from, id, hops, &d)
				       : on_answer(tracer, id, hops, &d);
}

static struct tracer_trace *own_trace(struct tracer *tracer, u64 route)
{
	struct trace_answer own;
	struct tracer_trace *trace;
	u64 id;

	for (trace = tracer->traces; trace < tracer->traces + MAX_TRACES; trace++) {
		if (trace->nodes && trace->route == route &&
		    clock_now_us() < trace->began_us + STALLED_US)
			return trace;
	}
	randombytes_buf(&id, sizeof(id));
	trace = add(tracer, id | 1, route, 0);
	trace->nodes = json_object();
	trace->began_us = clock_now_us();
	trace->n_due = 1;
	own = visit(tracer->daemon, trace, 0);
	record_answer(trace, &own);
	return trace;
}

/* A node that is on several routes is shown where it was first found. */
static void merge(json_t *nodes, const struct tracer_trace *trace)
{
	const char *name;
	json_t *node;

	json_object_foreach(trace->nodes, name, node) {
		json_t *known = json_object_get(nodes, name);

		if (!known)
			json_object_set_new(nodes, name, json_copy(node));
		else if (json_is_true(json_object_get(node, "subscribes")))
			json_object_set_new(known, "subscribes", json_true());
	}
}

json_t *tracer_query(struct tracer *tracer, const char *topic)
{
	json_t *by_name = json_object(), *nodes = json_array(), *node;
	struct tracer_trace *traces[MAX_ROUTES];
	u64 routes[MAX_ROUTES];
	size_t n = delivery_open_routes(tracer->daemon->delivery, topic, routes, MAX_ROUTES,
					clock_boot_us());
	bool complete = n > 0;
	const char *name;

	for (size_t i = 0; i < n; i++) {
		traces[i] = own_trace(tracer, routes[i]);
		merge(by_name, traces[i]);
		complete &= traces[i]->n_answers >= traces[i]->n_due;
	}
	for (size_t i = 0; complete && i < n; i++)
		traces[i]->began_us = 0;
	json_object_foreach(by_name, name, node)
		json_array_append(nodes, node);
	json_decref(by_name);
	return json_pack("{ss sb so}", "topic", topic, "complete", complete, "nodes", nodes);
}
