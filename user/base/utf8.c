// SPDX-License-Identifier: BSD-2-Clause
#include "base/utf8.h"

#include <string.h>

size_t utf8_decode(const void *bytes, size_t len, u32 *code_point)
{
	static const u32 smallest[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	const u8 *s = bytes;
	size_t n;
	u32 c;

	if (!len)
		return 0;
	if (s[0] < 0x80) {
		*code_point = s[0];
		return 1;
	}
	n = s[0] >= 0xf0 ? 4 : s[0] >= 0xe0 ? 3 : 2;
	if (s[0] < 0xc0 || s[0] >= 0xf8 || n > len)
		return 0;
	c = s[0] & (0x7fU >> n);
	for (size_t i = 1; i < n; i++) {
		if ((s[i] & 0xc0) != 0x80)
			return 0;
		c = c << 6 | (s[i] & 0x3f);
	}
	if (c < smallest[n] || c > 0x10ffff || (c >= 0xd800 && c <= 0xdfff))
		return 0;
	*code_point = c;
	return n;
}

bool utf8_valid(const void *bytes, size_t len)
{
	const u8 *s = bytes;
	u32 code_point;

	for (size_t at = 0, n; at < len; at += n) {
		n = utf8_decode(s + at, len - at, &code_point);
		if (!n)
			return false;
	}
	return true;
}

/* The C0 and C1 controls, line separators, and what changes the direction of text. */
static bool is_control(u32 c)
{
	return c < ' ' || (c >= 0x7f && c < 0xa0) || (c >= 0x2028 && c <= 0x202e) ||
	       (c >= 0x2066 && c <= 0x2069);
}

char *utf8_make_plain(char *text)
{
	const char *in = text;
	char *out = text;

	for (size_t left = strlen(text), n; left; in += n, left -= n) {
		u32 c;

		n = utf8_decode(in, left, &c);
		if (n && !is_control(c))
			out = (char *)memmove(out, in, n) + n;
		else
			*out++ = '?';
		n = MAX(n, 1);
	}
	*out = '\0';
	return text;
}
