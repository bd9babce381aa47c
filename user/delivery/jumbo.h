/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds out whether a stream's whole tree carries jumbo datagrams, after the manner of RFC 8899.
 * The publisher pads one chunk to the size that its own links allow. Each subscriber reports
 * ACK_NO_JUMBO until such a trial has reached it, and again after heavy loss. A trial that is too
 * large for some path costs one repair there.
 */
#ifndef DELIVERY_JUMBO_H
#define DELIVERY_JUMBO_H

#include "delivery/stream.h"

/* The publisher's side. It starts zeroed. */
struct jumbo {
	size_t probed; /* the plaintext of the latest trial, or 0 if our own links are too small */
	u64 next_probe_us;
	u64 gap_us;
};

/* The plaintext that a datagram may have under these ACK_* flags, or 0 if it is to be no jumbo. */
size_t jumbo_room(struct jumbo *jumbo, u8 ack_flags);

/* For a stream with a backlog and no such room. Returns the size of a trial to send now, or 0. */
size_t jumbo_begin_probe(struct delivery *d, const struct stream *s, struct jumbo *jumbo);

#endif
