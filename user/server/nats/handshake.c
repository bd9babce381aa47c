// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/handshake.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <jansson.h>
#include <sodium.h>
#include <stdlib.h>

#include "server/nats/connection.h"

/* Client libraries choose features by version, so we give that of the nats-server we imitate. */
#define NATS_VERSION "2.9.10"
#define NATS_PROTOCOL 1

static json_t *json_ip(const struct addr *addr)
{
	char text[INET6_ADDRSTRLEN] = "";

	if (addr_is_v4(addr))
		inet_ntop(AF_INET, addr->ip + 12, text, sizeof(text));
	else
		inet_ntop(AF_INET6, addr->ip, text, sizeof(text));
	return json_string(text);
}

void nats_send_info(struct nats_connection *connection)
{
	const struct nats *nats = connection->nats;
	const struct nats_config *config = &nats->config;
	json_t *info = json_pack(
		"{so ss ss ss si so si sb sb si sI so}", "server_id",
		json_sprintf("VINE%016" PRIX64, config->epoch), "server_name", config->node_name,
		"version", NATS_VERSION, "grapevine", VINE_VERSION, "proto", NATS_PROTOCOL, "host",
		json_ip(&config->listen), "port", config->listen.port, "headers", true,
		"auth_required", nats->token.is_required, "max_payload", NATS_MAX_PAYLOAD,
		"client_id", (json_int_t)connection->id, "client_ip", json_ip(&connection->peer));
	char *text = json_dumps(info, JSON_COMPACT);

	if (!text)
		abort(); /* out of memory, as in xmalloc() */
	nats_connection_send(connection, "INFO ");
	nats_connection_send(connection, text);
	nats_connection_send(connection, "\r\n");
	free(text);
	json_decref(info);
}

static const char *refusal_of(const struct nats_connection *connection,
			      const struct nats_options *options)
{
	if (options->wants_account)
		return NATS_ERR_AUTH ": Grapevine has no accounts, JWTs or NKeys";
	if (!connection->is_authorized &&
	    !nats_token_allows(&connection->nats->token, options->token))
		return NATS_ERR_AUTH;
	if (options->wants_tls)
		return "Grapevine does not serve TLS";
	if (options->protocol < 0 || options->protocol > NATS_PROTOCOL)
		return NATS_ERR_PROTOCOL;
	return options->no_responders && !options->headers ? NATS_ERR_NO_HEADERS : NULL;
}

void nats_handle_connect(struct nats_connection *connection, struct nats_text json)
{
	struct nats_options options = { .verbose = connection->verbose,
					.echo = connection->echo,
					.headers = connection->headers,
					.no_responders = connection->no_responders };
	const char *refusal = nats_parse_options(&options, json) ? refusal_of(connection, &options)
								 : NATS_ERR_PARSER;

	sodium_memzero(options.token, sizeof(options.token));
	if (refusal) {
		nats_connection_fail(connection, refusal);
		return;
	}
	connection->is_authorized = true;
	connection->verbose = options.verbose;
	connection->echo = options.echo;
	connection->headers = options.headers;
	connection->no_responders = options.no_responders;
	nats_connection_send_ok(connection);
}
