// SPDX-License-Identifier: BSD-2-Clause
/*
 * A NATS requester, and a responder that sends each payload back. As in the NATS libraries, one
 * wildcard subscription takes all replies, and each request has a reply subject of its own. The
 * requester is the publisher, and tallies each reply in the responder's name.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "bench/events/stream.h"
#include "bench/events/tally.h"

#define RESPONDER 1 /* its index */
#define MAX_LINE 1024

struct bench_peer {
	struct bench_client client;
	struct bench_client replies; /* of the requester */
	const struct scenario *scenario;
	struct bench_stream stream;
	char inbox[32];
	u64 n_requests;
	char *in, *out;
	size_t in_len, out_start, out_end, capacity;
};

static struct bench_client *open_client(const struct scenario *scenario, int index)
{
	struct bench_peer *p = xcalloc(1, sizeof(*p));
	struct phrase hello;

	p->scenario = scenario;
	p->stream = stream_open(scenario, index, true);
	p->client = (struct bench_client){ .index = index, .fd = p->stream.fd };
	p->replies.index = RESPONDER;
	p->capacity = STREAM_BUFFER_BYTES + scenario->size;
	p->in = xmalloc(p->capacity);
	p->out = xmalloc(p->capacity);

	/* The libraries' ids have 22 characters. */
	snprintf(p->inbox, sizeof(p->inbox), "_INBOX.%022" PRIx64, host_now_ns());
	phrase_format(&hello, "CONNECT {\"verbose\":false,\"pedantic\":false,\"protocol\":1,"
			      "\"headers\":true,\"no_responders\":true}\r\n");
	stream_say(&p->stream, &hello);
	if (index == PUBLISHER)
		phrase_format(&hello, "SUB %s.* 1\r\nPING\r\n", p->inbox);
	else
		phrase_format(&hello, "SUB %s %s1\r\nPING\r\n", scenario->topic,
			      scenario->queue ? "workers " : "");
	stream_say(&p->stream, &hello);
	return &p->client;
}

static void confirm(struct bench_client *client)
{
	struct bench_peer *p = container_of(client, struct bench_peer, client);
	struct phrase pong;

	phrase_format(&pong, "PONG\r\n");
	stream_expect(&p->stream, &pong);
	fcntl(client->fd, F_SETFL, O_NONBLOCK);
}

static void append(struct bench_peer *p, const void *bytes, size_t len)
{
	if (len > p->capacity - p->out_end)
		die("the server does not read");
	memcpy(p->out + p->out_end, bytes, len);
	p->out_end += len;
}

static void append_pub(struct bench_peer *p, const char *subjects, const void *payload)
{
	char line[2 * MAX_LINE];
	int len = snprintf(line, sizeof(line), "PUB %s %zu\r\n", subjects, p->scenario->size);

	append(p, line, (size_t)len);
	append(p, payload, p->scenario->size);
	append(p, "\r\n", 2);
}

static bool publish(struct bench_client *client, const u8 *payload)
{
	struct bench_peer *p = container_of(client, struct bench_peer, client);
	char subjects[MAX_LINE];

	snprintf(subjects, sizeof(subjects), "%s %s.%08" PRIx64, p->scenario->topic, p->inbox,
		 p->n_requests++);
	append_pub(p, subjects, payload);
	return true;
}

/* The line is "MSG subject sid size" for a reply. A request has its reply subject before the size.
 */
static void take_message(struct bench_peer *p, char *line, const char *payload)
{
	const char *words[5] = { 0 };
	size_t n = 0;
	char expected[MAX_LINE];

	while (line && n < ARRAY_SIZE(words))
		words[n++] = strsep(&line, " ");
	if (line || n != (p->client.index == PUBLISHER ? 4 : 5) ||
	    strtoull(words[n - 1], NULL, 10) != p->scenario->size)
		die("a message has the wrong fields or size");
	if (p->client.index != PUBLISHER) {
		append_pub(p, words[3], payload);
		return;
	}
	snprintf(expected, sizeof(expected), "%s.%08" PRIx64, p->inbox, p->replies.received);
	if (strcmp(words[1], expected) != 0)
		die("the reply for %s came on %s", expected, words[1]);
	tally_event(&p->replies, (const u8 *)payload);
	tally_report(&p->replies);
}

/* Returns how many bytes it took from the start of the input, which is 0 until they are whole. */
static size_t take_one(struct bench_peer *p)
{
	char *end = memmem(p->in, MIN(p->in_len, MAX_LINE), "\r\n", 2);
	size_t line_len = end ? (size_t)(end - p->in) + 2 : 0;
	size_t whole = line_len + p->scenario->size + 2;

	if (!end && p->in_len < MAX_LINE)
		return 0;
	if (end && !strncmp(p->in, "PING\r\n", line_len)) {
		append(p, "PONG\r\n", line_len);
		return line_len;
	}
	if (!end || strncmp(p->in, "MSG ", 4) != 0)
		die("the server sent '%.*s' in place of a message", (int)MIN(p->in_len, 80), p->in);
	if (p->in_len < whole)
		return 0;
	*end = '\0';
	take_message(p, p->in, p->in + line_len);
	return whole;
}

static void take_input(struct bench_peer *p)
{
	for (size_t got = 1; got; got = got && stream_has_pending(&p->stream)) {
		got = stream_read(&p->stream, p->in + p->in_len, p->capacity - p->in_len);
		p->in_len += got;
		for (size_t taken; (taken = take_one(p));) {
			p->in_len -= taken;
			memmove(p->in, p->in + taken, p->in_len);
		}
	}
}

static void poll_client(struct bench_client *client)
{
	struct bench_peer *p = container_of(client, struct bench_peer, client);

	if (!p->out_end)
		take_input(p);
	for (size_t sent = 1; sent && p->out_start < p->out_end; p->out_start += sent)
		sent = stream_write(&p->stream, p->out + p->out_start, p->out_end - p->out_start);
	client->blocked = p->out_start < p->out_end;
	if (!client->blocked)
		p->out_start = p->out_end = 0;
}

const struct client_ops requests_ops = {
	.open = open_client, .confirm = confirm, .publish = publish, .poll = poll_client
};
