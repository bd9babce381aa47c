// SPDX-License-Identifier: BSD-2-Clause
#include "bench/events/stream.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "base/parse.h"

static size_t transferred(ssize_t done)
{
	if (done > 0)
		return (size_t)done;
	if (!done || errno != EAGAIN)
		die("the broker closed the connection");
	return 0;
}

/* Without a system call of its own, TLS leaves errno as it was. */
static size_t transferred_in_tls(const struct bench_stream *stream, int done)
{
	int err = done > 0 ? SSL_ERROR_NONE : SSL_get_error(stream->tls, done);

	errno = err == SSL_ERROR_WANT_READ || err == SSL_ERROR_WANT_WRITE ? EAGAIN : EPROTO;
	return transferred(done);
}

size_t stream_read(struct bench_stream *stream, void *bytes, size_t len)
{
	return stream->tls ? transferred_in_tls(stream, SSL_read(stream->tls, bytes, (int)len))
			   : transferred(read(stream->fd, bytes, len));
}

size_t stream_write(struct bench_stream *stream, const void *bytes, size_t len)
{
	return stream->tls ? transferred_in_tls(stream, SSL_write(stream->tls, bytes, (int)len))
			   : transferred(write(stream->fd, bytes, len));
}

bool stream_has_pending(const struct bench_stream *stream)
{
	return stream->tls && SSL_has_pending(stream->tls);
}

void stream_say(struct bench_stream *stream, const struct phrase *phrase)
{
	if (phrase->len)
		stream_write(stream, phrase->bytes, phrase->len);
}

/* Two seconds after CONNECT, nats-server sends a PING whatever it has yet to answer. */
static bool is_ping(const char *bytes, size_t len)
{
	return len == strlen("PING\r\n") && !memcmp(bytes, "PING\r\n", len);
}

void stream_expect(struct bench_stream *stream, const struct phrase *phrase)
{
	char got[sizeof(phrase->bytes)];

	do {
		for (size_t at = 0; at < phrase->len;)
			at += stream_read(stream, got + at, phrase->len - at);
	} while (is_ping(got, phrase->len));
	if (memcmp(got, phrase->bytes, phrase->len) != 0)
		die("the broker answered '%.*s'", (int)phrase->len, got);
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
static void start_tls(struct bench_stream *stream)
{
	SSL_CTX *context = SSL_CTX_new(TLS_client_method());

	SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256");
	SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE);
	SSL_CTX_set_read_ahead(context, 1);
	SSL_CTX_set_default_read_buffer_len(context, STREAM_BUFFER_BYTES);
	stream->tls = SSL_new(context);
	if (!stream->tls || !SSL_set_fd(stream->tls, stream->fd) || SSL_connect(stream->tls) != 1)
		die("the TLS handshake failed");
}

struct bench_stream stream_open(const struct scenario *scenario, int index, bool greets)
{
	const char *place = scenario->places[index];
	struct bench_stream stream = { 0 };

	if (strcmp(place, "-") != 0)
		host_enter(place);
	stream.fd = dial(scenario->server);
	for (char c = 0; greets && c != '\n';)
		stream_read(&stream, &c, 1);
	if (scenario->tls)
		start_tls(&stream);
	return stream;
}
