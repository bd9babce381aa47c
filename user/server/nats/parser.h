/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Cuts what a NATS client sends into commands. It does no I/O and keeps no state, and a command
 * borrows from the bytes that it was parsed from.
 */
#ifndef SERVER_NATS_PARSER_H
#define SERVER_NATS_PARSER_H

#include "server/nats/subject.h"

#define NATS_MAX_ARGUMENTS 4096		  /* bytes after a command's name, as in nats-server */
#define NATS_MAX_PAYLOAD VINE_MAX_PAYLOAD /* with the headers */

enum nats_verb {
	NATS_PUB,
	NATS_HPUB,
	NATS_SUB,
	NATS_UNSUB,
	NATS_PING,
	NATS_PONG,
	NATS_CONNECT,

	/* Only a server should send these, but nats-server accepts them from clients too. */
	NATS_INFO,
	NATS_OK,
	NATS_ERR,
};

/* Fields that the verb does not have are empty. */
struct nats_command {
	enum nats_verb verb;
	size_t size; /* on the wire; of an incomplete command, 0 until that is known */
	struct nats_text subject, reply, queue, sid;
	struct nats_text headers;
	struct nats_text payload; /* also the JSON of CONNECT and INFO */
	u64 max_messages;	  /* of UNSUB; 0 for at once */
};

enum nats_parse_result {
	NATS_PARSED,
	NATS_INCOMPLETE,
	NATS_UNKNOWN_VERB, /* also for a payload that is longer than declared */
	NATS_BAD_ARGUMENTS,
	NATS_LINE_TOO_LONG,
	NATS_PAYLOAD_TOO_LONG,
};

/* Parses the first command. The result does not depend on how the bytes were cut into reads. */
enum nats_parse_result nats_parse(struct nats_command *command, const char *bytes, size_t len);

/* What a client declares in CONNECT. */
struct nats_options {
	bool verbose;
	bool echo;
	bool headers;
	bool no_responders;
	bool wants_tls;
	bool wants_account;
	s64 protocol;
	char token[NATS_MAX_ARGUMENTS];
};

/* Sets the options that the JSON names and leaves the others. Returns false if it is malformed. */
bool nats_parse_options(struct nats_options *options, struct nats_text json);

#endif
