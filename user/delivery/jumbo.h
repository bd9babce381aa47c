/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds out whether a stream's whole tree carries jumbo datagrams, after the manner of RFC 8899.
 * The publisher sends an MTU probe: one chunk, padded to the size that its own links allow. Each
 * subscriber sets ACK_NO_JUMBO until a probe has reached it, and again after heavy loss. A probe
 * that is too large for some path costs one repair there.
 */
#ifndef DELIVERY_JUMBO_H
#define DELIVERY_JUMBO_H

#include "delivery/stream.h"

/* The publisher's side. It starts zeroed. */
struct jumbo {
	size_t probed; /* the last probe's size in plaintext, or 0 if our own links are too small */
	u64 next_probe_us;
	u64 gap_us;
};

/* The room for plaintext in a jumbo datagram, or 0 if these ACK_* flags rule jumbos out. */
size_t jumbo_room(struct jumbo *jumbo, u8 ack_flags);

/* For a busy stream that sends no jumbos yet. Returns the size of a probe to send now, or 0. */
size_t jumbo_begin_probe(struct delivery *d, const struct stream *s, struct jumbo *jumbo);

#endif
