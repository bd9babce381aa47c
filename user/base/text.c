// SPDX-License-Identifier: BSD-2-Clause
#include "base/text.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"

#define MAX_WORD 32

/*
 * Besides ASCII spaces: no-break and zero-width ones, the byte-order mark, and the Ctrl-Z of DOS.
 */
static const char *const spaces[] = {
	" ", "\t", "\f", "\v", "\x1a", "\u00a0", "\u202f", "\u3000", "\u200b", "\ufeff",
};

static const struct {
	const char *open, *close;
} quotes[] = { { "\"", "\"" }, { "'", "'" }, { "\u201c", "\u201d" }, { "\u2018", "\u2019" } };

static bool starts_with(const char *s, const char *prefix)
{
	return !strncmp(s, prefix, strlen(prefix));
}

/*
 * Detects UTF-16 and UTF-32, by a byte-order mark or by the zero bytes of a first character that is
 * ASCII. Returns NULL for any other text.
 */
static const char *wide_encoding(const u8 *b, size_t len)
{
	if (len < 2)
		return NULL;
	if (len >= 4 && !b[0] && !b[1] && b[3])
		return "UTF-32BE";
	if ((b[0] == 0xfe && b[1] == 0xff) || (!b[0] && b[1]))
		return "UTF-16BE";
	if ((b[0] == 0xff && b[1] == 0xfe) || (b[0] && !b[1]))
		return len >= 4 && !b[2] && !b[3] ? "UTF-32LE" : "UTF-16LE";
	return NULL;
}

static bool convert(struct text *text, const char *encoding, const void *bytes, size_t *len)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = (char *)bytes, *out = text->data;
	size_t room = text->size - 1;
	bool whole;

	if ((intptr_t)converter == -1)
		return false;
	whole = iconv(converter, &in, len, &out, &room) != (size_t)-1;
	iconv_close(converter);
	*len = out - text->data;
	return whole;
}

int text_decode(struct text *text, const char *name, const void *bytes, size_t len)
{
	const char *encoding = wide_encoding(bytes, len);

	/* Two bytes of UTF-16 make at most three of UTF-8. */
	*text = (struct text){ .name = name, .size = 2 * len + 1 };
	text->next = text->data = xcalloc(text->size, 1);
	if (!encoding && len)
		memcpy(text->data, bytes, len);
	if ((encoding && !convert(text, encoding, bytes, &len)) || strlen(text->data) != len) {
		log_error("%s is not text, or mixes encodings; save it as UTF-8", name);
		text_free(text);
		return -EILSEQ;
	}
	if (!strncmp(text->next, "\xef\xbb\xbf", 3))
		text->next += 3;
	return 0;
}

/* Returns the length. It reads to the end instead of asking for the size, so that pipes work. */
static ssize_t read_file(const char *path, char *buf, size_t size, struct stat *st)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t len = 0, n;

	if (fd < 0)
		return -errno;
	n = fstat(fd, st) ? -1 : 1;
	while (n > 0 && (size_t)len < size) {
		n = TEMP_FAILURE_RETRY(read(fd, buf + len, size - len));
		len += n;
	}
	if (n < 0)
		len = -errno;
	close(fd);
	return (size_t)len == size ? -EFBIG : len;
}

int text_read(struct text *text, const char *what, const char *path)
{
	char *buf = xmalloc(TEXT_MAX_BYTES + 1);
	struct stat st = { 0 };
	ssize_t len = read_file(path, buf, TEXT_MAX_BYTES + 1, &st);
	int err = len < 0 ? (int)len : text_decode(text, path, buf, len);

	if (len < 0)
		log_error("cannot read the %s %s: %s", what, path, strerror(-err));
	text->mode = st.st_mode;
	explicit_bzero(buf, TEXT_MAX_BYTES + 1);
	free(buf);
	return err;
}

void text_free(struct text *text)
{
	explicit_bzero(text->data, text->size);
	free(text->data);
	*text = (struct text){ 0 };
}

char *text_trim(char *s)
{
	char *end = s + strlen(s);
	size_t before;

	do {
		before = end - s;
		for (size_t i = 0; i < ARRAY_SIZE(spaces); i++) {
			size_t len = strlen(spaces[i]);

			if (starts_with(s, spaces[i]))
				s += len;
			if ((size_t)(end - s) >= len && starts_with(end - len, spaces[i])) {
				end -= len;
				*end = '\0';
			}
		}
	} while ((size_t)(end - s) < before);
	return s;
}

static bool is_comment(const char *s)
{
	return *s == '#' || *s == ';';
}

char *text_line(struct text *text)
{
	while (*text->next) {
		char *line = text->next, *end = line + strcspn(line, "\r\n");

		text->next = end + (starts_with(end, "\r\n") ? 2 : *end != '\0');
		text->line++;
		*end = '\0';
		line = text_trim(line);
		if (*line && !is_comment(line))
			return line;
	}
	return NULL;
}

static char *unquote(char *s, const char *close)
{
	char *end = strstr(s, close), *rest;

	if (!end)
		return NULL;
	rest = text_trim(end + strlen(close));
	*end = '\0';
	return !*rest || is_comment(rest) ? text_trim(s) : NULL;
}

char *text_value(char *s)
{
	s = text_trim(s);
	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++) {
		if (starts_with(s, quotes[i].open))
			return unquote(s + strlen(quotes[i].open), quotes[i].close);
	}
	for (char *c = s; *c; c++) {
		if (is_comment(c) && (c == s || isblank((u8)c[-1]))) {
			*c = '\0';
			break;
		}
	}
	return text_trim(s);
}

static int fold(char c)
{
	return c == '_' || c == ' ' ? '-' : tolower((u8)c);
}

bool text_same_word(const char *a, const char *b)
{
	for (; *a && fold(*a) == fold(*b); a++)
		b++;
	return !*a && !*b;
}

/* Levenshtein's distance, between the first MAX_WORD bytes of each. */
static size_t distance(const char *a, const char *b)
{
	size_t a_len = strnlen(a, MAX_WORD), b_len = strnlen(b, MAX_WORD), row[MAX_WORD + 1];

	for (size_t j = 0; j <= MAX_WORD; j++)
		row[j] = j;
	for (size_t i = 0; i < a_len; i++) {
		size_t diagonal = row[0]++;

		for (size_t j = 0; j < b_len; j++) {
			size_t replace = diagonal + (fold(a[i]) != fold(b[j]));
			size_t skip = MIN(row[j], row[j + 1]) + 1;

			diagonal = row[j + 1];
			row[j + 1] = MIN(replace, skip);
		}
	}
	return row[b_len];
}

const char *text_nearest(const char *typed, const char *const *words, size_t n)
{
	const char *nearest = words[0];
	size_t least = SIZE_MAX;

	for (size_t i = 0; i < n; i++) {
		/* A word cut short, as "key" for "key-file", counts as one edit. */
		bool prefix = !strncasecmp(typed, words[i], strlen(typed));
		size_t edits = prefix ? 1 : distance(typed, words[i]);

		if (edits < least) {
			least = edits;
			nearest = words[i];
		}
	}
	return nearest;
}
