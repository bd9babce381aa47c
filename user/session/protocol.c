// SPDX-License-Identifier: BSD-2-Clause
#include "session/protocol.h"

#include <stdio.h>

struct range_text {
	char s[sizeof("versions 255 to 255")];
};

u8 protocol_agree(const struct protocol *a, const struct protocol *b)
{
	u8 newest = MIN(a->newest, b->newest);

	return newest >= a->oldest && newest >= b->oldest ? newest : 0;
}

static struct range_text format_range(const struct protocol *protocol)
{
	struct range_text text;

	if (protocol->oldest == protocol->newest)
		snprintf(text.s, sizeof(text.s), "version %u", protocol->newest);
	else
		snprintf(text.s, sizeof(text.s), "versions %u to %u", protocol->oldest,
			 protocol->newest);
	return text;
}

struct protocol_text protocol_advice(const struct protocol *own, const struct protocol *theirs)
{
	struct protocol_text text;

	snprintf(text.s, sizeof(text.s),
		 "speaks protocol %s and this host %s, so no events pass between them; "
		 "upgrade Grapevine on %s host",
		 format_range(theirs).s, format_range(own).s,
		 theirs->newest < own->oldest ? "that" : "this");
	return text;
}
