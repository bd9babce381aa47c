/* SPDX-License-Identifier: BSD-2-Clause */
/* Which versions of the protocol a node speaks, and what two nodes have in common. */
#ifndef SESSION_PROTOCOL_H
#define SESSION_PROTOCOL_H

#include "base/base.h"
#include "vine_wire.h"

struct protocol {
	u8 oldest;
	u8 newest;
	u32 features; /* a bit for each addition that a peer must know of; none is defined yet */
};

#define OWN_PROTOCOL ((struct protocol){ VINE_WIRE_VERSION, VINE_WIRE_VERSION, 0 })

/* Version 1, in which this node reads handshakes and sends inquiries but opens no session. */
#define RETIRED_PROTOCOL ((struct protocol){ VINE_WIRE_RETIRED, VINE_WIRE_RETIRED, 0 })

struct protocol_text {
	char s[160];
};

static inline bool protocol_is_retired(const struct protocol *protocol)
{
	return protocol->newest == VINE_WIRE_RETIRED;
}

/* The newest version that both speak, or 0. */
u8 protocol_agree(const struct protocol *a, const struct protocol *b);

/* The rest of a sentence that starts with the other node's name: what is wrong and what to do. */
struct protocol_text protocol_advice(const struct protocol *own, const struct protocol *theirs);

#endif
