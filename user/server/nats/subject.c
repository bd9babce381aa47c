// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/subject.h"

#include "base/topic.h"

#define ESCAPE_BYTES 3

/* Characters that need escaping, and in the same order the two hex digits of each. */
struct alphabet {
	const char *characters;
	const char *codes;
};

static const struct alphabet topic_only = { ". \t\r\n", "2E20090D0A" };
static const struct alphabet subject_only = { "/+#", "2F2B23" };

/* Whole levels that a topic can hold and a subject cannot. The code 00 is the empty level. */
static const struct alphabet whole_levels = { "*>", "2A3E00" };

/* A %, then "25" any number of times, then a code of the alphabet. */
struct escape {
	size_t len; /* 0 if the text starts with none */
	char character;
};

static struct escape escape_at(const struct alphabet *alphabet, const char *s, const char *end)
{
	const char *code = s + 1;

	if (s == end || *s != '%')
		return (struct escape){ 0 };
	while (end - code >= 2 && !memcmp(code, "25", 2))
		code += 2;
	for (size_t i = 0; end - code >= 2 && alphabet->codes[2 * i]; i++) {
		if (!memcmp(code, alphabet->codes + 2 * i, 2))
			return (struct escape){ (size_t)(code + 2 - s), alphabet->characters[i] };
	}
	return (struct escape){ 0 };
}

static void put_escaped(struct encoder *e, const struct alphabet *alphabet, char character)
{
	size_t i = (size_t)(strchr(alphabet->characters, character) - alphabet->characters);

	put_u8(e, '%');
	put_bytes(e, alphabet->codes + 2 * i, 2);
}

/* Text that only looks like an escape gains a "25", so that it stays apart from the real one. */
static void put_quoted(struct encoder *e, const char *s, struct escape escape)
{
	put_bytes(e, "%25", ESCAPE_BYTES);
	put_bytes(e, s + 1, escape.len - 1);
}

static void put_unquoted(struct encoder *e, const char *s, struct escape escape)
{
	if (escape.len > ESCAPE_BYTES) {
		put_u8(e, '%');
		put_bytes(e, s + ESCAPE_BYTES, escape.len - ESCAPE_BYTES);
	} else if (escape.character) {
		put_u8(e, escape.character);
	}
}

/*
 * Converts one level of a topic to a token of a subject, or the reverse. `ours` has the characters
 * that only the source can hold literally, and `theirs` those that only the result can.
 */
static void put_level(struct encoder *e, const char *s, const char *end,
		      const struct alphabet *ours, const struct alphabet *theirs)
{
	/* A feed starts with @, so a subject that does must not become one. */
	if (!e->len && *s == '@') {
		put_bytes(e, "%40", ESCAPE_BYTES);
		s++;
	} else if (!e->len && end - s >= ESCAPE_BYTES && !memcmp(s, "%40", ESCAPE_BYTES)) {
		put_u8(e, '@');
		s += ESCAPE_BYTES;
	}
	while (s < end) {
		struct escape escape = { 0 };

		if ((u8)*s > '/')
			put_u8(e, *s);
		else if ((escape = escape_at(ours, s, end)).len)
			put_quoted(e, s, escape);
		else if ((escape = escape_at(theirs, s, end)).len)
			put_unquoted(e, s, escape);
		else if (strchr(ours->characters, *s))
			put_escaped(e, ours, *s);
		else
			put_bytes(e, s, 1);
		s += MAX(escape.len, 1);
	}
}

static bool put_token(struct encoder *e, const char *s, const char *end, bool is_last)
{
	struct escape escape = escape_at(&whole_levels, s, end);
	size_t len = (size_t)(end - s);

	if (!len || (len == 1 && *s == '>' && !is_last))
		return false;
	if (len == 1 && *s == '*')
		put_u8(e, '+');
	else if (len == 1 && *s == '>')
		put_bytes(e, "+/#", strlen("+/#"));
	else if (escape.len == len)
		put_unquoted(e, s, escape);
	else
		put_level(e, s, end, &subject_only, &topic_only);
	return true;
}

static bool convert_subject(char *topic, struct nats_text subject)
{
	struct encoder e = ENCODER((u8 *)topic, VINE_MAX_TOPIC);
	const char *s = subject.s, *end = s + subject.len, *dot;

	if (memchr(s, '\0', subject.len))
		return false;
	for (; (dot = memchr(s, '.', (size_t)(end - s))); s = dot + 1) {
		if (!put_token(&e, s, dot, false))
			return false;
		put_u8(&e, '/');
	}
	if (!put_token(&e, s, end, true))
		return false;
	topic[e.len] = '\0';
	return !e.overflow;
}

bool nats_subject_to_topic(char *topic, struct nats_text subject)
{
	return convert_subject(topic, subject) && !topic_check_publish(topic);
}

bool nats_subject_to_pattern(char *pattern, struct nats_text subject)
{
	return convert_subject(pattern, subject) && !topic_check_pattern(pattern);
}

size_t nats_topic_to_subject(char *subject, const char *topic)
{
	struct encoder e = ENCODER((u8 *)subject, NATS_MAX_SUBJECT);

	for (const char *s = topic, *end;; s = end + 1) {
		struct escape escape;

		end = strchrnul(s, '/');
		escape = escape_at(&whole_levels, s, end);
		if (s == end)
			put_escaped(&e, &whole_levels, '\0');
		else if (s + 1 == end && strchr(whole_levels.characters, *s))
			put_escaped(&e, &whole_levels, *s);
		else if (s + escape.len == end)
			put_quoted(&e, s, escape);
		else
			put_level(&e, s, end, &topic_only, &subject_only);
		if (!*end)
			return e.len;
		put_u8(&e, '.');
	}
}
