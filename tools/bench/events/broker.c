// SPDX-License-Identifier: BSD-2-Clause
/* The client of a broker: one TCP connection, pipelined, in TLS or not. */
#include <fcntl.h>
#include <string.h>

#include "bench/events/stream.h"
#include "bench/events/tally.h"

struct broker {
	struct bench_client client;
	struct dialect dialect;
	size_t size;
	struct bench_stream stream;
	bool subscribes;
	u8 *buffer; /* what is to be sent, or has been read */
	size_t start, end, capacity;
};

static struct bench_client *open_client(const struct scenario *scenario, int index)
{
	bool subscribes = index != PUBLISHER;
	struct broker *b = xcalloc(1, sizeof(*b));
	struct dialect *d = &b->dialect;

	dialect_choose(d, scenario);
	b->stream = stream_open(scenario, index, d->greets);
	b->client = (struct bench_client){ .index = index, .fd = b->stream.fd };
	b->size = scenario->size;
	b->subscribes = subscribes;
	b->capacity = STREAM_BUFFER_BYTES + scenario->size;
	b->buffer = xmalloc(b->capacity);
	stream_say(&b->stream, &d->hello);
	stream_expect(&b->stream, &d->welcome);
	stream_say(&b->stream, subscribes ? &d->subscribe : &d->quiet);
	return &b->client;
}

static void confirm(struct bench_client *client)
{
	struct broker *b = container_of(client, struct broker, client);

	if (b->subscribes)
		stream_expect(&b->stream, &b->dialect.subscribed);
	fcntl(client->fd, F_SETFL, O_NONBLOCK);
}

static void append(struct broker *b, const void *bytes, size_t len)
{
	memcpy(b->buffer + b->end, bytes, len);
	b->end += len;
}

static bool publish(struct bench_client *client, const u8 *payload)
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
		sent = stream_write(&b->stream, b->buffer + b->start, b->end - b->start);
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

static void poll_client(struct bench_client *client)
{
	struct broker *b = container_of(client, struct broker, client);
	char ignored[256];

	if (!b->subscribes) {
		/* With nothing to send, we were woken by a ping. */
		if (!b->end)
			stream_read(&b->stream, ignored, sizeof(ignored));
		flush(b);
		return;
	}
	for (size_t got = 1; got; got = got && stream_has_pending(&b->stream)) {
		got = stream_read(&b->stream, b->buffer + b->end, b->capacity - b->end);
		b->end += got;
		take_events(b);
	}
}

const struct client_ops broker_ops = {
	.open = open_client, .confirm = confirm, .publish = publish, .poll = poll_client
};
