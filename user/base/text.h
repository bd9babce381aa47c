/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Reads small text files as people save them: any line ending, a byte-order mark, UTF-16 or
 * UTF-32, stray spaces and quotes. Failures are negative errnos, logged with the file's name.
 */
#ifndef BASE_TEXT_H
#define BASE_TEXT_H

#include "base/base.h"

#define TEXT_MAX_BYTES (256 * KIB)

struct text {
	const char *name;  /* the caller's, for messages */
	unsigned int line; /* of what text_line() returned last, from 1 */
	unsigned int mode; /* the file's type and permissions; 0 for a buffer */
	char *data, *next;
	size_t size;
};

/* `what` names the kind of file for messages, as in "cannot read the key file". */
int text_read(struct text *text, const char *what, const char *path);
int text_decode(struct text *text, const char *name, const void *bytes, size_t len);

/* Wipes the contents, which may be keys. */
void text_free(struct text *text);

/* The next line, trimmed, that is neither blank nor a comment (# or ;). NULL at the end. */
char *text_line(struct text *text);

/* Cuts a trailing comment, spaces and one pair of quotes, in place. NULL if a quote is unpaired. */
char *text_value(char *s);

/* Cuts spaces from both ends in place, also the invisible ones that web pages leave. */
char *text_trim(char *s);

/* Whether two words differ only in letter case and in '-', '_' or ' ' between their parts. */
bool text_same_word(const char *a, const char *b);

/* The word that is nearest to the typed one by edit distance. n must be at least 1. */
const char *text_nearest(const char *typed, const char *const *words, size_t n);

#endif
