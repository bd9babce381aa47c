// SPDX-License-Identifier: BSD-2-Clause
/* The client of a broker: one TCP connection, pipelined, in TLS or not. */
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <string.h>
#include <unistd.h>

#include "base/parse.h"
#include "bench/events/dialect.h"
#include "bench/events/tally.h"

/* As much as libvine holds for a publisher, and reads at once for a subscriber. */
#define BUFFER_BYTES (256 * KIB)

struct broker {
	struct client client;
	struct dialect dialect;
	size_t size;
	SSL *tls;
	bool subscribes;
	u8 *buffer; /* what is to be sent, or has been read */
	size_t start, end, capacity;
};

/* Returns 0 if the socket would block. */
static size_t transfer(struct broker *b, void *bytes, size_t len, bool writes)
{
	ssize_t done;

	if (b->tls)
		done = writes ? SSL_write(b->tls, bytes, (int)len)
			      : SSL_read(b->tls, bytes, (int)len);
	else
		done = writes ? write(b->client.fd, bytes, len) : read(b->client.fd, bytes, len);
	if (done > 0)
		return (size_t)done;
	if (!done || errno != EAGAIN)
		die("the broker closed the connection");
	return 0;
}

static void converse(struct broker *b, struct phrase *request, const struct phrase *reply)
{
	char got[sizeof(reply->bytes)];

	if (request->len)
		transfer(b, request->bytes, request->len, true);
	for (size_t at = 0; at < reply->len;)
		at += transfer(b, got + at, reply->len - at, false);
	if (memcmp(got, reply->bytes, reply->len) != 0)
		die("the broker answered '%.*s'", (int)reply->len, got);
}

static int dial(const char *server)
{
	struct sockaddr_storage to;
	struct addr addr;
	socklen_t len;
	int fd;

	if (!server || !parse_addr(server, 0, &addr))
		die("a broker needs --server ADDR:PORT");
	len = addr_to_sockaddr(&addr, &to);
	fd = socket(to.ss_family, SOCK_STREAM, 0);
	if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int)) ||
	    connect(fd, (struct sockaddr *)&to, len))
		die("cannot connect to %s: %s", server, strerror(errno));
	return fd;
}

/* The fastest cipher where there is AES-NI. Who the server is has no bearing on speed. */
static void start_tls(struct broker *b)
{
	SSL_CTX *context = SSL_CTX_new(TLS_client_method());

	SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256");
	SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE);
	SSL_CTX_set_read_ahead(context, 1);
	SSL_CTX_set_default_read_buffer_len(context, BUFFER_BYTES);
	b->tls = SSL_new(context);
	if (!b->tls || !SSL_set_fd(b->tls, b->client.fd) || SSL_connect(b->tls) != 1)
		die("the TLS handshake failed");
}

static struct client *open_client(const struct scenario *scenario, int index)
{
	const char *place = scenario->places[index];
	bool subscribes = index != PUBLISHER;
	struct broker *b = xcalloc(1, sizeof(*b));
	struct dialect *d = &b->dialect;

	dialect_choose(d, scenario);
	if (strcmp(place, "-") != 0)
		host_enter(place);
	b->client = (struct client){ .index = index, .fd = dial(scenario->server) };
	b->size = scenario->size;
	b->subscribes = subscribes;
	b->capacity = BUFFER_BYTES + scenario->size;
	b->buffer = xmalloc(b->capacity);
	for (char c = 0; d->greets && c != '\n';)
		transfer(b, &c, 1, false);
	if (scenario->tls)
		start_tls(b);
	converse(b, &d->hello, &d->welcome);
	if (subscribes)
		converse(b, &d->subscribe, &d->subscribed);
	else
		converse(b, &d->quiet, &(struct phrase){ 0 });
	fcntl(b->client.fd, F_SETFL, O_NONBLOCK);
	return &b->client;
}

static void append(struct broker *b, const void *bytes, size_t len)
{
	memcpy(b->buffer + b->end, bytes, len);
	b->end += len;
}

static bool publish(struct client *client, const u8 *payload)
{
	struct broker *b = container_of(client, struct broker, client);
	const struct dialect *d = &b->dialect;

	if (b->end + d->publish.len + b->size + d->end.len > b->capacity)
		return false;
	append(b, d->publish.bytes, d->publish.len);
	append(b, payload, b->size);
	append(b, d->end.bytes, d->end.len);
	return true;
}

static void flush(struct broker *b)
{
	for (size_t sent = 1; sent && b->start < b->end; b->start += sent)
		sent = transfer(b, b->buffer + b->start, b->end - b->start, true);
	b->client.blocked = b->start < b->end;
	if (!b->client.blocked)
		b->start = b->end = 0;
}

static bool comes_next(const struct broker *b, const struct phrase *phrase)
{
	return phrase->len && b->end - b->start >= phrase->len &&
	       !memcmp(b->buffer + b->start, phrase->bytes, phrase->len);
}

static void take_events(struct broker *b)
{
	const struct dialect *d = &b->dialect;
	size_t whole = d->event.len + b->size + d->end.len;

	while (b->end - b->start >= whole) {
		if (comes_next(b, &d->event)) {
			tally_event(&b->client, b->buffer + b->start + d->event.len);
			b->start += whole;
		} else if (comes_next(b, &d->ping)) {
			b->start += d->ping.len;
		} else {
			die("the broker sent '%.20s' in place of an event", b->buffer + b->start);
		}
	}
	b->end -= b->start;
	if (b->start)
		memmove(b->buffer, b->buffer + b->start, b->end);
	b->start = 0;
}

static void poll_client(struct client *client)
{
	struct broker *b = container_of(client, struct broker, client);
	char ignored[256];

	if (!b->subscribes) {
		/* With nothing to send, we were woken by a ping. */
		if (!b->end)
			transfer(b, ignored, sizeof(ignored), false);
		flush(b);
		return;
	}
	for (size_t got = 1; got; got = got && b->tls && SSL_has_pending(b->tls)) {
		got = transfer(b, b->buffer + b->end, b->capacity - b->end, false);
		b->end += got;
		take_events(b);
	}
}

const struct client_ops broker_ops = { .open = open_client,
				       .publish = publish,
				       .poll = poll_client };
