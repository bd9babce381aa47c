// SPDX-License-Identifier: BSD-2-Clause
/*
 * One client's life, and the bounds on its output. A connection closes in steps, so that neither
 * side loses what is under way: it takes no more output, writes what it has, shuts its half of the
 * socket, and reads on until the client closes the other.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/log.h"
#include "server/nats/private.h"

#define MAX_OUTPUT_BYTES (64 * MIB)
#define MAX_TOTAL_OUTPUT_BYTES (256 * MIB)
#define CLOSING_US (10 * SEC)

/* The defaults of nats-server. */
#define AUTH_TIMEOUT_US (2 * SEC)
#define PING_INTERVAL_US (120 * SEC)
#define MAX_UNANSWERED_PINGS 2

void nats_connection_schedule(struct nats_connection *connection)
{
	if (connection->is_due)
		return;
	connection->is_due = true;
	TAILQ_INSERT_TAIL(&connection->nats->due, connection, in_due);
}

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
		.readable = event_new(nats->base, fd, EV_READ | EV_PERSIST, nats_input_readable,
				      connection),
		.writable = event_new(nats->base, fd, EV_WRITE, on_writable, connection),
		.is_authorized = !nats->token.is_required,
		.verbose = true,
		.echo = true,
		.opened_us = now_us,
		.heard_us = now_us,
	};
	if (!connection->readable || !connection->writable)
		abort(); /* out of memory, as in xmalloc() */
	TAILQ_INIT(&connection->awaited);
	nats_output_init(&connection->output, &nats->stats.queued_bytes);
	LIST_INSERT_HEAD(&nats->connections, connection, link);
	map_put(&nats->by_id, connection->id, connection);
	nats_send_info(connection);
	if (++nats->stats.connections <= NATS_MAX_CONNECTIONS) {
		event_add(connection->readable, NULL);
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
	event_free(connection->readable);
	event_free(connection->writable);
	close(connection->fd);
	free(connection);
}

void nats_connection_end(struct nats_connection *connection)
{
	if (!connection->is_closing)
		connection->closing_us = clock_now_us();
	connection->is_closing = true;
	nats_connection_schedule(connection);
}

void nats_connection_drop(struct nats_connection *connection)
{
	nats_output_clear(&connection->output);
	nats_connection_end(connection);
}

void nats_connection_fail(struct nats_connection *connection, const char *error)
{
	nats_connection_send_error(connection, error);
	connection->input.is_ignored = true;
	nats_connection_end(connection);
}

/* Like nats-server it sends no -ERR, after which client libraries would not reconnect. */
static void drop_slow(struct nats_connection *connection)
{
	log_warn("Slow Consumer: closing the NATS client at %s, which has %zu bytes unread",
		 addr_format(&connection->peer).s, connection->output.bytes);
	connection->nats->stats.slow_consumers++;
	nats_connection_drop(connection);
}

static struct nats_connection *furthest_behind(struct nats_connection *worst)
{
	struct nats_connection *each;

	LIST_FOREACH(each, &worst->nats->connections, link) {
		if (each->output.bytes > worst->output.bytes)
			worst = each;
	}
	return worst;
}

char *nats_connection_extend(struct nats_connection *connection, size_t len)
{
	const struct nats *nats = connection->nats;

	if (!connection->is_closing && connection->output.bytes + len > MAX_OUTPUT_BYTES)
		drop_slow(connection);
	while (!connection->is_closing && nats->stats.queued_bytes + len > MAX_TOTAL_OUTPUT_BYTES)
		drop_slow(furthest_behind(connection));
	if (connection->is_closing)
		return NULL;
	nats_connection_schedule(connection);
	return nats_output_extend(&connection->output, len);
}

void nats_connection_send(struct nats_connection *connection, const char *text)
{
	size_t len = strlen(text);
	struct encoder e = ENCODER((u8 *)nats_connection_extend(connection, len), len);

	if (e.buf)
		put_bytes(&e, text, len);
}

void nats_connection_send_ok(struct nats_connection *connection)
{
	if (connection->verbose)
		nats_connection_send(connection, "+OK\r\n");
}

void nats_connection_send_error(struct nats_connection *connection, const char *error)
{
	connection->nats->stats.errors += !connection->is_closing;
	nats_connection_send(connection, "-ERR '");
	nats_connection_send(connection, error);
	nats_connection_send(connection, "'\r\n");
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
	if (connection->input.has_ended)
		nats_connection_free(connection);
}

static bool is_held_up(const struct nats_connection *connection)
{
	return connection->input.is_stalled || connection->input.wanted;
}

/* A client that we do not read cannot be blamed for its silence. */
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

/* A stranger may not linger. Others get longer while we have yet to take what they sent. */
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
