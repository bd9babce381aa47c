// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/connection.h"

#include "base/log.h"

#define MAX_OUTPUT_BYTES (64 * MIB)
#define MAX_TOTAL_OUTPUT_BYTES (256 * MIB)

void nats_connection_schedule(struct nats_connection *connection)
{
	if (connection->is_due)
		return;
	connection->is_due = true;
	TAILQ_INSERT_TAIL(&connection->nats->due, connection, in_due);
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
	connection->ignores_input = true;
	nats_connection_end(connection);
}

/* Sends no -ERR, like nats-server, because client libraries do not reconnect after one. */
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
