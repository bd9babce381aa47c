/* SPDX-License-Identifier: BSD-2-Clause */
/* End-to-end encryption of what a stream carries, by XChaCha20-Poly1305 or by AES-OCB. */
#ifndef DELIVERY_SEAL_H
#define DELIVERY_SEAL_H

#include "base/datagram.h"
#include "base/keyring.h"
#include "delivery/aes.h"
#include "delivery/chunk.h"

#define SEAL_OVERHEAD_BYTES (16 + 16) /* the sealer's part of the nonce, and the MAC */
#define SEALED_MAX_BYTES (PLAIN_MAX_BYTES + SEAL_OVERHEAD_BYTES)

/*
 * A nonce is the stream id and a keyed hash of the salt and the count. Salt and first count are
 * random at each start, so nonces depend neither on a clock nor on anything stored.
 */
struct sealer {
	const struct keyring *keyring;
	u64 salt;
	u64 count;
	struct aes *aes; /* NULL if AES is not to be run */
};

/*
 * Seals for the datagram's route and stream into buf, which has SEAL_OVERHEAD_BYTES more than len.
 * Sets the datagram's key id, payload and length.
 */
void seal(struct sealer *sealer, struct datagram *datagram, u8 *buf, const u8 *plain, size_t len);

/* Like seal(), but several times faster for a busy stream. Both ends need `aes`. */
void seal_aes(struct sealer *sealer, struct datagram *datagram, u8 *buf, const u8 *plain,
	      size_t len);

/* Whether the payload's nonce says that seal_aes() made it. */
bool is_sealed_by_aes(const u8 *payload, size_t len);

/* Returns the plaintext's length, or 0 if the payload is not authentic or exceeds `room`. */
size_t unseal(const struct sealer *sealer, const struct datagram *datagram, u8 *plain, size_t room);

#endif
