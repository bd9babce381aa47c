/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A data datagram as it passes between delivery and the datapath: its header is in the clear, and
 * its payload is encrypted.
 */
#ifndef BASE_DATAGRAM_H
#define BASE_DATAGRAM_H

#include "base/base.h"
#include "vine_wire.h"

/* A key in GosSkip's order of filters. Keys are compared by memcmp(). */
struct order_key {
	u8 bytes[VINE_ORDER_KEY_BYTES];
};

struct datagram {
	u64 route;
	u64 stream;
	u32 seq;
	u16 key_id;
	u8 hops;
	const u8 *payload; /* borrowed */
	size_t len;
	u8 flags; /* VINE_FLAG_* */
	u16 peer; /* the datapath's index of the peer that it came from */
};

#endif
