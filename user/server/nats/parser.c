// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/parser.h"

#include <jansson.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

/* Leaves room for the name, the blanks after it and the line's end. */
#define MAX_LINE (NATS_MAX_ARGUMENTS + 64)
#define MAX_FIELDS 4
#define MAX_DIGITS 9
#define NOT_A_NUMBER SIZE_MAX

static const struct {
	const char *name;
	bool needs_blank;
} verbs[] = {
	[NATS_PUB] = { "PUB", true },	       [NATS_HPUB] = { "HPUB", true },
	[NATS_SUB] = { "SUB", true },	       [NATS_UNSUB] = { "UNSUB", true },
	[NATS_PING] = { "PING", false },       [NATS_PONG] = { "PONG", false },
	[NATS_CONNECT] = { "CONNECT", false }, [NATS_INFO] = { "INFO", false },
	[NATS_OK] = { "+OK", false },	       [NATS_ERR] = { "-ERR", true },
};

static bool is_blank(char c)
{
	return c == ' ' || c == '\t';
}

static char to_upper(char c)
{
	return (char)(c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c);
}

/* Fails at the first byte that fits no verb, so a client of another protocol is refused at once. */
static enum nats_parse_result parse_verb(enum nats_verb *verb, size_t *name_len, const char *bytes,
					 size_t len)
{
	for (size_t i = 0; i < ARRAY_SIZE(verbs); i++) {
		const char *name = verbs[i].name;
		size_t at = 0;

		while (at < len && name[at] && to_upper(bytes[at]) == name[at])
			at++;
		if (at == len)
			return NATS_INCOMPLETE;
		if (name[at])
			continue;
		*verb = (enum nats_verb)i;
		*name_len = at;
		return !verbs[i].needs_blank || is_blank(bytes[at]) ? NATS_PARSED
								    : NATS_UNKNOWN_VERB;
	}
	return NATS_UNKNOWN_VERB;
}

/* Returns the number of fields, or MAX_FIELDS + 1 if there are too many. */
static size_t split(struct nats_text *fields, struct nats_text line)
{
	const char *s = line.s, *end = s + line.len;
	size_t n = 0;

	for (; s < end; s++) {
		const char *start = s;

		while (s < end && !is_blank(*s) && *s != '\r')
			s++;
		if (s == start)
			continue;
		if (n == MAX_FIELDS)
			return n + 1;
		fields[n++] = (struct nats_text){ start, (size_t)(s - start) };
	}
	return n;
}

static size_t parse_number(struct nats_text text)
{
	size_t value = 0;

	if (text.len > MAX_DIGITS)
		return NOT_A_NUMBER;
	for (size_t i = 0; i < text.len; i++) {
		if (text.s[i] < '0' || text.s[i] > '9')
			return NOT_A_NUMBER;
		value = 10 * value + (size_t)(text.s[i] - '0');
	}
	return value;
}

/* PUB subject [reply] size, or HPUB subject [reply] headers size. */
static enum nats_parse_result parse_publish(struct nats_command *command, struct nats_text line,
					    const char *bytes, size_t len)
{
	struct nats_text fields[MAX_FIELDS];
	size_t n = split(fields, line), n_sizes = command->verb == NATS_HPUB ? 2 : 1;
	size_t body = command->size, total, headers;

	if (n != 1 + n_sizes && n != 2 + n_sizes)
		return NATS_BAD_ARGUMENTS;
	total = parse_number(fields[n - 1]);
	headers = command->verb == NATS_HPUB ? parse_number(fields[n - 2]) : 0;
	if (total == NOT_A_NUMBER || headers > total)
		return NATS_BAD_ARGUMENTS;
	if (total > NATS_MAX_PAYLOAD)
		return NATS_PAYLOAD_TOO_LONG;
	command->size += total + 2;
	if (len > body + total && bytes[body + total] != '\r')
		return NATS_UNKNOWN_VERB;
	if (len < command->size)
		return NATS_INCOMPLETE;
	if (bytes[command->size - 1] != '\n')
		return NATS_UNKNOWN_VERB;
	command->subject = fields[0];
	if (n == 2 + n_sizes)
		command->reply = fields[1];
	command->headers = (struct nats_text){ bytes + body, headers };
	command->payload = (struct nats_text){ bytes + body + headers, total - headers };
	return NATS_PARSED;
}

/* SUB subject [queue] sid */
static enum nats_parse_result parse_subscribe(struct nats_command *command, struct nats_text line)
{
	struct nats_text fields[MAX_FIELDS];
	size_t n = split(fields, line);

	if (n != 2 && n != 3)
		return NATS_BAD_ARGUMENTS;
	command->subject = fields[0];
	if (n == 3)
		command->queue = fields[1];
	command->sid = fields[n - 1];
	return NATS_PARSED;
}

/* UNSUB sid [count]. As in nats-server, a count that is not a number is ignored. */
static enum nats_parse_result parse_unsubscribe(struct nats_command *command, struct nats_text line)
{
	struct nats_text fields[MAX_FIELDS];
	size_t n = split(fields, line), count;

	if (n != 1 && n != 2)
		return NATS_BAD_ARGUMENTS;
	command->sid = fields[0];
	count = n == 2 ? parse_number(fields[1]) : 0;
	command->max_messages = count == NOT_A_NUMBER ? 0 : count;
	return NATS_PARSED;
}

enum nats_parse_result nats_parse(struct nats_command *command, const char *bytes, size_t len)
{
	enum nats_parse_result result;
	struct nats_text line;
	const char *end;
	size_t at;

	*command = (struct nats_command){ 0 };
	result = parse_verb(&command->verb, &at, bytes, len);
	if (result != NATS_PARSED)
		return result;
	end = memchr(bytes, '\n', MIN(len, MAX_LINE));
	if (!end)
		return len < MAX_LINE ? NATS_INCOMPLETE : NATS_LINE_TOO_LONG;
	command->size = (size_t)(end + 1 - bytes);
	while (is_blank(bytes[at]))
		at++;
	line = (struct nats_text){ bytes + at, (size_t)(end - bytes) - at };
	line.len -= line.len && end[-1] == '\r';
	if (line.len > NATS_MAX_ARGUMENTS)
		return NATS_LINE_TOO_LONG;

	switch (command->verb) {
	case NATS_PUB:
	case NATS_HPUB:
		return parse_publish(command, line, bytes, len);
	case NATS_SUB:
		return parse_subscribe(command, line);
	case NATS_UNSUB:
		return parse_unsubscribe(command, line);
	default:
		command->payload = line;
		return NATS_PARSED;
	}
}

static bool set_flag(bool *flag, const json_t *value)
{
	*flag = json_is_true(value);
	return json_is_boolean(value);
}

/* Keys have any letter case, as in nats-server. Unknown ones are for later versions. */
static bool set_option(struct nats_options *options, const char *key, const json_t *value)
{
	if (!strcasecmp(key, "verbose"))
		return set_flag(&options->verbose, value);
	if (!strcasecmp(key, "echo"))
		return set_flag(&options->echo, value);
	if (!strcasecmp(key, "headers"))
		return set_flag(&options->headers, value);
	if (!strcasecmp(key, "no_responders"))
		return set_flag(&options->no_responders, value);
	if (!strcasecmp(key, "tls_required"))
		return set_flag(&options->wants_tls, value);
	if (!strcasecmp(key, "protocol")) {
		options->protocol = json_integer_value(value);
		return json_is_integer(value);
	}
	if (!strcasecmp(key, "auth_token")) {
		snprintf(options->token, sizeof(options->token), "%s",
			 json_string_value(value) ?: "");
		return json_is_string(value);
	}
	if (!strcasecmp(key, "account") || !strcasecmp(key, "jwt") || !strcasecmp(key, "nkey"))
		options->wants_account |= json_string_length(value) > 0;
	return true;
}

bool nats_parse_options(struct nats_options *options, struct nats_text json)
{
	json_t *object = json_loadb(json.s, json.len, JSON_DECODE_ANY, NULL), *value;
	bool ok = json_is_object(object) || json_is_null(object);
	const char *key;

	json_object_foreach(object, key, value)
		ok = ok && (json_is_null(value) || set_option(options, key, value));
	json_decref(object);
	return ok;
}
