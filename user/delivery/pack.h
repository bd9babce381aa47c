/* SPDX-License-Identifier: BSD-2-Clause */
/* Puts a stream's chunks into datagrams, and takes them out. Only a jumbo datagram has several. */
#ifndef DELIVERY_PACK_H
#define DELIVERY_PACK_H

#include "delivery/stream.h"

/* The plaintext of the largest datagram. */
#define PACK_MAX_BYTES (VINE_MAX_JUMBO - sizeof(struct vine_data_hdr) - SEAL_OVERHEAD_BYTES)

/* A pack is its kind byte, and then each chunk preceded by its length. */
#define PACK_KIND_BYTES 1
#define PACK_LENGTH_BYTES 2
#define PACKED_CHUNK_MAX_BYTES (PACK_LENGTH_BYTES + PLAIN_MAX_BYTES)
#define PACK_MAX_CHUNKS 16

/* The datagram that a publisher is filling. */
struct pack {
	size_t room; /* the most plaintext, or 0 if each chunk leaves alone */
	bool by_aes;
	size_t n_chunks;
	size_t len;
	u8 plain[PACK_MAX_BYTES];
};

void pack_init(struct pack *pack, size_t room, bool by_aes);

/*
 * Adds the outbox's next chunk. The datagram leaves, with these VINE_FLAG_* bits, when it is full
 * or when the flags lack VINE_FLAG_MORE.
 */
void pack_add(struct delivery *d, struct stream *s, struct pack *pack, u8 flags);

/* Sends the outbox's next chunk as an MTU probe of `len` bytes. The pack must be empty. */
void pack_send_probe(struct delivery *d, struct stream *s, struct pack *pack, size_t len);

/* What one datagram held. The chunks' data stays in its plaintext. */
struct unpacked {
	struct origin origin;
	u64 age;
	bool probe;
	size_t n_chunks;
	struct chunk chunks[PACK_MAX_CHUNKS];
};

/* Returns false unless every chunk in the plaintext is valid. */
bool pack_decode(const u8 *plain, size_t len, struct unpacked *unpacked);

#endif
