// SPDX-License-Identifier: BSD-2-Clause
#include "base/site.h"

#include <stdio.h>

#include "base/utf8.h"

static const char allowed[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_";

/* A non-ASCII character may be invisible or look like an allowed one, so its code is given. */
static struct site_fault bad_character(const char *name, size_t at)
{
	struct site_fault fault;
	u32 code;

	if (!utf8_decode(name + at, strlen(name + at), &code))
		snprintf(fault.s, sizeof(fault.s), "byte %zu is 0x%02x", at + 1, (u8)name[at]);
	else if (code == ' ')
		snprintf(fault.s, sizeof(fault.s), "character %zu is a space", at + 1);
	else if (code > ' ' && code <= '~')
		snprintf(fault.s, sizeof(fault.s), "character %zu is '%c'", at + 1, name[at]);
	else
		snprintf(fault.s, sizeof(fault.s), "character %zu is U+%04X", at + 1, code);
	return fault;
}

struct site_fault site_check(const char *name)
{
	struct site_fault fault = { "" };
	size_t len = strspn(name, allowed);

	if (name[len])
		return bad_character(name, len);
	if (len > VINE_MAX_SITE)
		snprintf(fault.s, sizeof(fault.s), "it is %zu bytes long", len);
	return fault;
}

void get_site(struct decoder *d, char site[VINE_MAX_SITE + 1])
{
	get_string(d, site, VINE_MAX_SITE + 1);
	d->bad |= site[strspn(site, allowed)] != '\0';
}
