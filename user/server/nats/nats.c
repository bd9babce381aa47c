// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/nats.h"

#include <errno.h>
#include <event2/listener.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "base/log.h"
#include "server/descriptors.h"
#include "server/nats/connection.h"
#include "server/nats/headers.h"
#include "server/nats/input.h"
#include "server/nats/lifecycle.h"
#include "server/nats/messages.h"

#define LARGE_INPUT_MAX_BYTES (64 * MIB)

/* What the native server asks for, and one more for each NATS connection. */
#define WANTED_DESCRIPTORS (2 * (rlim_t)VINE_MAX_CLIENTS + NATS_MAX_CONNECTIONS)

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *from,
		      int from_len, void *ctx)
{
	struct addr peer = { 0 };
	struct nats *nats = ctx;

	(void)listener, (void)from_len;
	nats->accept_failing = false;
	addr_from_sockaddr(&peer, from);
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	nats_connection_open(nats, fd, &peer);
}

/* The client stays in the listen queue and would wake us again at once, so pause until a tick. */
static void on_accept_error(struct evconnlistener *listener, void *ctx)
{
	struct nats *nats = ctx;

	if (!nats->accept_failing)
		log_warn("NATS clients must wait: %s; raise the limit on open files",
			 strerror(errno));
	nats->accept_failing = true;
	evconnlistener_disable(listener);
}

static int start_listening(struct nats *nats)
{
	const unsigned int flags = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC |
				   LEV_OPT_REUSEABLE | LEV_OPT_DISABLED;
	const struct addr *addr = &nats->config.listen;
	struct sockaddr_storage ss;
	int len = (int)addr_to_sockaddr(addr, &ss);

	nats->listener = evconnlistener_new_bind(nats->base, on_accept, nats, flags,
						 NATS_MAX_CONNECTIONS, (struct sockaddr *)&ss, len);
	if (!nats->listener) {
		int err = errno;

		log_error(
			"cannot serve NATS clients on %s: %s; give --nats another address or port",
			addr_format(addr).s, strerror(err));
		return -err;
	}
	evconnlistener_set_error_cb(nats->listener, on_accept_error);
	descriptors_raise_limit(WANTED_DESCRIPTORS);
	log_info("serving NATS clients at nats://%s", addr_format(addr).s);
	return 0;
}

int nats_open(struct nats **out, struct event_base *base, const struct nats_config *config)
{
	struct nats *nats = xcalloc(1, sizeof(*nats));
	int err;

	nats->config = *config;
	nats->base = base;
	TAILQ_INIT(&nats->due);
	TAILQ_INIT(&nats->stalled);
	nats->input_budget = (struct input_budget){ .small_size = NATS_INPUT_BYTES,
						    .max_large_bytes = LARGE_INPUT_MAX_BYTES };
	TAILQ_INIT(&nats->input_budget.waiting);
	err = nats_token_load(&nats->token, config->token_file) ? start_listening(nats) : -EINVAL;
	if (err)
		free(nats);
	else
		*out = nats;
	return err;
}

void nats_start(struct nats *nats, struct delivery *delivery)
{
	nats->delivery = delivery;
	evconnlistener_enable(nats->listener);
}

void nats_close(struct nats *nats)
{
	struct nats_connection *connection, *next;

	if (!nats)
		return;
	evconnlistener_free(nats->listener);

	/* End all connections first, or the jobs of each freed one would go to the next. */
	LIST_FOREACH(connection, &nats->connections, link)
		nats_connection_end(connection);
	for (connection = LIST_FIRST(&nats->connections); connection; connection = next) {
		next = LIST_NEXT(connection, link);
		nats_output_write(&connection->output, connection->fd);
		nats_connection_free(connection);
	}
	map_clear(&nats->by_id);
	nats_returns_clear(&nats->returns);
	free(nats);
}

void nats_progress(struct nats *nats)
{
	nats->has_progressed = true;
}

static void give_reply(void *event, struct nats_interest *interest)
{
	nats_give_events(interest, event);
}

void nats_reply(struct nats *nats, const struct events *event)
{
	nats_interests_match(nats, event->source.topic, give_reply, (void *)event);
}

void nats_no_responders(struct nats *nats, const struct return_address *asker)
{
	struct nats_connection *connection = map_get(&nats->by_id, asker->request >> 32);

	if (connection)
		nats_give_answer(connection, asker->topic, NATS_HEADERS_VERSION " 503\r\n\r\n", "");
}

void nats_tick(struct nats *nats, u64 now_us)
{
	struct nats_connection *next;

	for (struct nats_connection *each = LIST_FIRST(&nats->connections); each; each = next) {
		next = LIST_NEXT(each, link);
		nats_connection_tick(each, now_us);
	}
	if (nats->accept_failing)
		evconnlistener_enable(nats->listener);
	nats->has_progressed = true;
}

/* Stops at the connection that is last now, as one that stalls again rejoins the list. */
static void resume_stalled(struct nats *nats)
{
	const struct nats_connection *last = TAILQ_LAST(&nats->stalled, nats_connections);
	struct nats_connection *connection = NULL;

	nats->has_progressed = false;
	while (connection != last) {
		connection = TAILQ_FIRST(&nats->stalled);
		nats_input_resume(connection);
	}
}

/* Stops at the connection that is last now, as a flushed member may get new jobs at once. */
static void flush_due(struct nats *nats)
{
	const struct nats_connection *last = TAILQ_LAST(&nats->due, nats_connections);

	for (bool done = !last; !done;) {
		struct nats_connection *connection = TAILQ_FIRST(&nats->due);

		done = connection == last;
		TAILQ_REMOVE(&nats->due, connection, in_due);
		connection->is_due = false;
		nats_connection_flush(connection);
	}
}

bool nats_flush(struct nats *nats)
{
	nats->has_called_delivery = false;
	if (nats->has_progressed)
		resume_stalled(nats);
	flush_due(nats);
	return nats->has_called_delivery || !TAILQ_EMPTY(&nats->due) ||
	       (nats->has_progressed && !TAILQ_EMPTY(&nats->stalled));
}

struct nats_stats nats_stats(const struct nats *nats)
{
	return nats ? nats->stats : (struct nats_stats){ 0 };
}
