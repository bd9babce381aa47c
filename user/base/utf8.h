/* SPDX-License-Identifier: BSD-2-Clause */
/* Checks UTF-8 as RFC 3629 defines it: no overlong forms, no surrogates, none past U+10FFFF. */
#ifndef BASE_UTF8_H
#define BASE_UTF8_H

#include "base/base.h"

/* The length of the character that the bytes start with, or 0 if they start with none. */
size_t utf8_decode(const void *bytes, size_t len, u32 *code_point);

bool utf8_valid(const void *bytes, size_t len);

/* Puts '?' for each byte or character that a terminal might act on. Returns its argument. */
char *utf8_make_plain(char *text);

#endif
