/* SPDX-License-Identifier: BSD-2-Clause */
/* A TCP connection to a broker, in TLS or not. Any failure ends the program. */
#ifndef BENCH_EVENTS_STREAM_H
#define BENCH_EVENTS_STREAM_H

#include <openssl/ssl.h>

#include "bench/events/dialect.h"

/* As much as libvine holds for a publisher, and reads at once for a subscriber. */
#define STREAM_BUFFER_BYTES (256 * KIB)

struct bench_stream {
	int fd;
	SSL *tls;
};

/* Connects from the place of that client, and skips a greeting of one line. The socket blocks. */
struct bench_stream stream_open(const struct scenario *scenario, int index, bool greets);

/* Both return 0 if the socket would block. */
size_t stream_read(struct bench_stream *stream, void *bytes, size_t len);
size_t stream_write(struct bench_stream *stream, const void *bytes, size_t len);

/* Whether TLS holds bytes for which the socket will not become readable. */
bool stream_has_pending(const struct bench_stream *stream);

/* These two are for a socket that blocks. A PING in place of NATS's PONG is skipped. */
void stream_say(struct bench_stream *stream, const struct phrase *phrase);
void stream_expect(struct bench_stream *stream, const struct phrase *phrase);

#endif
