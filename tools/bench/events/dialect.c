// SPDX-License-Identifier: BSD-2-Clause
#include "bench/events/dialect.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/codec.h"

void phrase_format(struct phrase *phrase, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	phrase->len = (size_t)vsnprintf(phrase->bytes, sizeof(phrase->bytes), fmt, args);
	va_end(args);
}

static void nats(struct dialect *d, const char *topic, size_t size)
{
	d->greets = true;
	phrase_format(&d->hello, "CONNECT {\"verbose\":false,\"pedantic\":false}\r\nPING\r\n");
	phrase_format(&d->welcome, "PONG\r\n");
	phrase_format(&d->subscribe, "SUB %s 1\r\nPING\r\n", topic);
	phrase_format(&d->subscribed, "PONG\r\n");
	phrase_format(&d->publish, "PUB %s %zu\r\n", topic, size);
	phrase_format(&d->event, "MSG %s 1 %zu\r\n", topic, size);
	phrase_format(&d->end, "\r\n");
	phrase_format(&d->ping, "PING\r\n");
}

static void redis(struct dialect *d, const char *topic, size_t size)
{
	size_t len = strlen(topic);

	phrase_format(&d->hello, "PING\r\n");
	phrase_format(&d->welcome, "+PONG\r\n");
	phrase_format(&d->subscribe, "SUBSCRIBE %s\r\n", topic);
	phrase_format(&d->subscribed, "*3\r\n$9\r\nsubscribe\r\n$%zu\r\n%s\r\n:1\r\n", len, topic);
	phrase_format(&d->quiet, "CLIENT REPLY OFF\r\n");
	phrase_format(&d->publish, "*3\r\n$7\r\nPUBLISH\r\n$%zu\r\n%s\r\n$%zu\r\n", len, topic,
		      size);
	phrase_format(&d->event, "*3\r\n$7\r\nmessage\r\n$%zu\r\n%s\r\n$%zu\r\n", len, topic, size);
	phrase_format(&d->end, "\r\n");
}

static void say_bytes(struct phrase *phrase, const char *bytes, size_t len)
{
	memcpy(phrase->bytes, bytes, len);
	phrase->len = len;
}

/* MQTT 3.1.1 at QoS 0, with a clean session and a name that the broker chooses. */
static void mqtt(struct dialect *d, const char *topic, size_t size)
{
	struct encoder e = ENCODER((u8 *)d->publish.bytes, sizeof(d->publish.bytes));
	int len = (int)strlen(topic);

	say_bytes(&d->hello, "\x10\x0c\0\4MQTT\4\2\xff\xff\0\0", 14);
	say_bytes(&d->welcome, "\x20\2\0\0", 4);
	phrase_format(&d->subscribe, "\x82%c%c\1%c%c%s%c", 5 + len, 0, 0, len, topic, 0);
	say_bytes(&d->subscribed, "\x90\3\0\1\0", 5);
	put_u8(&e, 0x30);
	put_varint(&e, 2 + len + size);
	put_u16(&e, len);
	put_bytes(&e, topic, len);
	d->publish.len = e.len;
	d->event = d->publish;
}

void dialect_choose(struct dialect *dialect, const struct scenario *scenario)
{
	if (!strcmp(scenario->protocol, "nats"))
		nats(dialect, scenario->topic, scenario->size);
	else if (!strcmp(scenario->protocol, "redis"))
		redis(dialect, scenario->topic, scenario->size);
	else if (!strcmp(scenario->protocol, "mqtt"))
		mqtt(dialect, scenario->topic, scenario->size);
	else
		die("no protocol '%s'; there are vine, nats, redis, mqtt, zeromq and dds",
		    scenario->protocol);
}
