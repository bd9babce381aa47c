// SPDX-License-Identifier: BSD-2-Clause
/* The server as a whole: its life, its turn in the event loop, and what delivery tells it. */
#include <errno.h>
#include <event2/listener.h>
#include <stdlib.h>

#include "server/nats/headers.h"
#include "server/nats/private.h"

int nats_open(struct nats **out, struct event_base *base, const struct nats_config *config)
{
	struct nats *nats = xcalloc(1, sizeof(*nats));
	int err;

	nats->config = *config;
	nats->base = base;
	TAILQ_INIT(&nats->due);
	TAILQ_INIT(&nats->stalled);
	TAILQ_INIT(&nats->waiting);
	err = nats_token_load(&nats->token, config->token_file) ? nats_listen(nats) : -EINVAL;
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

	/* All stop taking messages first, or the jobs of one would be given to the next. */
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

/* Each gets one attempt, as one that is refused again goes back to the end of the list. */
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

/* Likewise, as a member that has been handed its jobs may get more at once. */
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
