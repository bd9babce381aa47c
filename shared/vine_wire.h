/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* The part of the wire format that the kernel reads. docs/contributor/protocol.md has the rest. */
#ifndef SHARED_VINE_WIRE_H
#define SHARED_VINE_WIRE_H

#include <linux/types.h>

#include "vine_limits.h"

/* The first byte of every datagram. */
#define VINE_WIRE_VERSION 2

/* The daemon reads this version's handshakes, only to name the hosts that still speak it. */
#define VINE_WIRE_RETIRED 1

/* The second byte. Data and keyed data are forwarded; the others end at the daemon's socket. */
enum vine_type {
	VINE_TYPE_HELLO = 1,
	VINE_TYPE_WELCOME = 2,
	VINE_TYPE_CONTROL = 3,
	VINE_TYPE_DATA = 16,
	VINE_TYPE_KEYED = 17,
	VINE_TYPE_PROBE = 18,
	VINE_TYPE_ECHO = 19,
};

/* A stamp counts the sender's CLOCK_MONOTONIC in units of 2^30 ns, about a second. */
#define VINE_STAMP_SHIFT 30

/*
 * A datagram with an older stamp is a replay. The duplicate filter remembers a stream for longer
 * than this, so that the two leave no moment in which a recorded datagram passes again.
 */
#define VINE_STAMP_MAX_AGE 20

/* SipHash-2-4 keys, for tags and for masks. */
#define VINE_SIPHASH_KEY_BYTES 16

/* The stream's next datagram follows at once, so the receiver need not wake its daemon yet. */
#define VINE_FLAG_MORE 0x01

/* A poll: the publisher asks for acks up to this datagram. A relay's daemon is told, not woken. */
#define VINE_FLAG_POLL 0x02

/* The poll begins a new tree. Only the daemons read this. */
#define VINE_FLAG_SURVEY 0x04

/* Precedes a sealed payload. Each hop rewrites link, hops, stamp and tag, and nothing else. */
struct vine_data_hdr {
	__u8 version;
	__u8 type;
	__be16 link;   /* chosen by the receiver: finds the key of the tag */
	__u8 hops;     /* relays crossed so far */
	__u8 flags;    /* relayed as found; the undefined ones are sent as zero */
	__be16 key_id; /* the cluster key that masks the route and seals the payload */
	__be64 route;  /* route id XOR SipHash(mask key, the 8 bytes of stream) */
	__be64 stream; /* random and not zero: one topic from one start of one publisher */
	__be32 seq;    /* counts the stream's datagrams, and wraps */
	__be32 stamp;
	__be16 len;  /* of the payload */
	__be16 sum;  /* ones'-complement sum of the payload, so no hop has to read it */
	__u8 tag[8]; /* SipHash(link key, all of the above) */
} __attribute__((packed));

_Static_assert(sizeof(struct vine_data_hdr) == 44, "the data header is part of the protocol");

#define VINE_TAGGED_BYTES __builtin_offsetof(struct vine_data_hdr, tag)

/* A probe is a data header alone. Its echo repeats stream and seq, which only the prober reads. */

/*
 * Keyed data has the same header. Its payload, as len and sum see it, starts with a masked order
 * key, and its route field is the MAC of that key. The mask depends on the MAC, so two keys do not
 * share one even if a seq comes round again.
 *
 * The mask key thus hashes 8 bytes for a route, 24 for a mask and 76 for a MAC. SipHash covers the
 * length of its input, which keeps the three uses apart.
 */
union vine_order_key {
	__u8 bytes[VINE_ORDER_KEY_BYTES];
	__be64 words[VINE_ORDER_KEY_BYTES / 8];
};

struct vine_mac_input {
	union vine_order_key key; /* unmasked */
	__be64 stream;
	__be32 seq;
};

#define VINE_MAC_INPUT_BYTES (VINE_ORDER_KEY_BYTES + 12) /* without the padding */

struct vine_mask_input {
	__be64 mac;
	__be64 stream;
	__be32 seq;
	__be32 word; /* of the key, from 0 */
};

#endif
