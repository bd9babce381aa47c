// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/headers.h"

#include "base/topic.h"

/* Bounds the work for a message of millions of headers. */
#define MAX_LINES 256

static bool is_space(char c)
{
	return c == ' ' || c == '\t' || c == '\r';
}

static void put_trimmed(struct encoder *e, const char *s, const char *end)
{
	while (s < end && is_space(*s))
		s++;
	while (s < end && is_space(end[-1]))
		end--;
	put_bytes(e, s, (size_t)(end - s));
	put_u8(e, '\0');
}

static void add_attribute(struct encoder *attrs, const char *line, const char *end)
{
	const char *colon = memchr(line, ':', (size_t)(end - line));
	struct encoder e = *attrs;

	if (!colon || is_space(*line) || memchr(line, '\0', (size_t)(end - line)))
		return;
	put_trimmed(&e, line, colon);
	put_trimmed(&e, colon + 1, end);
	if (!e.overflow && !attrs_check(e.buf, e.len))
		*attrs = e;
}

size_t nats_headers_to_attrs(u8 *attrs, struct nats_text headers)
{
	struct encoder e = ENCODER(attrs, ATTRS_MAX_ENCODED);
	const char *line = headers.s, *end = line + headers.len;

	/* The first line holds the version and perhaps a status. */
	for (int n = 0; n <= MAX_LINES && line < end; n++) {
		const char *newline = memchr(line, '\n', (size_t)(end - line));
		bool is_folded;

		if (!newline)
			break;
		is_folded = end - newline > 1 && (newline[1] == ' ' || newline[1] == '\t');
		if (n && !is_folded)
			add_attribute(&e, line, newline);
		line = newline + 1;
	}
	return e.len;
}

static bool fits_header(const char *name, const char *value)
{
	for (const char *c = name; *c; c++) {
		if ((u8)*c <= ' ' || (u8)*c > '~' || *c == ':')
			return false;
	}
	return !strpbrk(value, "\r\n");
}

static void put_text(struct encoder *e, const char *text)
{
	put_bytes(e, text, strlen(text));
}

size_t nats_attrs_to_headers(char *headers, const u8 *attrs, size_t len)
{
	struct encoder e = ENCODER((u8 *)headers, NATS_MAX_ATTR_HEADERS);
	const char *name = (const char *)attrs, *value;
	bool any = false;

	if (!len || attrs_check(attrs, len))
		return 0;
	put_text(&e, NATS_HEADERS_VERSION "\r\n");
	for (; name < (const char *)attrs + len; name = value + strlen(value) + 1) {
		value = name + strlen(name) + 1;
		if (!fits_header(name, value))
			continue;
		put_text(&e, name);
		put_text(&e, ": ");
		put_text(&e, value);
		put_text(&e, "\r\n");
		any = true;
	}
	put_text(&e, "\r\n");
	return any ? e.len : 0;
}
