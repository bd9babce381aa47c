// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/lifecycle.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "server/nats/connection.h"
#include "server/nats/handshake.h"
#include "server/nats/input.h"
#include "server/nats/subscriptions.h"

#define CLOSING_US (10 * SEC)

/* The defaults of nats-server. */
#define AUTH_TIMEOUT_US (2 * SEC)
#define PING_INTERVAL_US (120 * SEC)
#define MAX_UNANSWERED_PINGS 2

static void on_writable(evutil_socket_t fd, short what, void *ctx)
{
	struct nats_connection *connection = ctx;

	(void)fd, (void)what;
	connection->is_blocked = false;
	nats_connection_schedule(connection);
}

void nats_connection_open(struct nats *nats, int fd, const struct addr *peer)
{
	struct nats_connection *connection = xmalloc(sizeof(*connection));
	u64 now_us = clock_now_us();

	while (!++nats->last_id || map_get(&nats->by_id, nats->last_id))
		;
	*connection = (struct nats_connection){
		.nats = nats,
		.fd = fd,
		.id = nats->last_id,
		.peer = *peer,
		.input.budget = &nats->input_budget,
		.input.readable = event_new(nats->base, fd, EV_READ | EV_PERSIST,
					    nats_input_readable, connection),
		.writable = event_new(nats->base, fd, EV_WRITE, on_writable, connection),
		.is_authorized = !nats->token.is_required,
		.verbose = true,
		.echo = true,
		.opened_us = now_us,
		.heard_us = now_us,
	};
	if (!connection->input.readable || !connection->writable)
		abort(); /* out of memory, as in xmalloc() */
	TAILQ_INIT(&connection->awaited);
	nats_output_init(&connection->output, &nats->stats.queued_bytes);
	LIST_INSERT_HEAD(&nats->connections, connection, link);
	map_put(&nats->by_id, connection->id, connection);
	nats_send_info(connection);
	if (++nats->stats.connections <= NATS_MAX_CONNECTIONS) {
		input_buffer_watch(&connection->input);
		return;
	}
	nats_connection_send_error(connection, NATS_ERR_CONNECTIONS);
	nats_output_write(&connection->output, fd);
	nats_connection_free(connection);
}

void nats_connection_free(struct nats_connection *connection)
{
	struct nats *nats = connection->nats;

	nats_connection_drop(connection);
	nats_subs_clear(connection);
	nats_input_release(connection);
	if (connection->is_due)
		TAILQ_REMOVE(&nats->due, connection, in_due);
	LIST_REMOVE(connection, link);
	map_del(&nats->by_id, connection->id);
	nats->stats.connections--;
	event_free(connection->input.readable);
	event_free(connection->writable);
	close(connection->fd);
	free(connection);
}

static void write_output(struct nats_connection *connection)
{
	int err = nats_output_write(&connection->output, connection->fd);

	if (err == -EAGAIN) {
		connection->is_blocked = true;
		event_add(connection->writable, NULL);
	} else if (err) {
		nats_connection_drop(connection);
	}
}

void nats_connection_flush(struct nats_connection *connection)
{
	if (!connection->is_blocked)
		write_output(connection);
	if (!connection->is_closing) {
		nats_subs_settle(connection);
		return;
	}
	if (connection->output.bytes)
		return;
	nats_subs_clear(connection);
	if (!connection->is_shut)
		shutdown(connection->fd, SHUT_WR);
	connection->is_shut = true;
	if (connection->input_has_ended)
		nats_connection_free(connection);
}

static bool is_held_up(const struct nats_connection *connection)
{
	return connection->is_stalled || connection->input.wanted;
}

/* Silence does not count while the server itself has stopped reading the client. */
static void check_silence(struct nats_connection *connection, u64 now_us)
{
	if (is_held_up(connection))
		connection->heard_us = now_us;
	if (now_us < connection->heard_us + (connection->unanswered_pings + 1) * PING_INTERVAL_US)
		return;
	if (connection->unanswered_pings++ < MAX_UNANSWERED_PINGS)
		nats_connection_send(connection, "PING\r\n");
	else
		nats_connection_fail(connection, NATS_ERR_STALE);
}

/*
 * An unauthorized client is freed at once, and others after CLOSING_US. If the client's input is
 * still waiting to be published, only its output is dropped.
 */
static void check_closing(struct nats_connection *connection, u64 now_us)
{
	if (connection->is_authorized && now_us < connection->closing_us + CLOSING_US)
		return;
	if (is_held_up(connection))
		nats_connection_drop(connection);
	else
		nats_connection_free(connection);
}

void nats_connection_tick(struct nats_connection *connection, u64 now_us)
{
	nats_input_tick(connection, now_us);
	if (connection->is_closing)
		check_closing(connection, now_us);
	else if (connection->is_authorized)
		check_silence(connection, now_us);
	else if (now_us >= connection->opened_us + AUTH_TIMEOUT_US)
		nats_connection_fail(connection, NATS_ERR_AUTH_TIMEOUT);
}
