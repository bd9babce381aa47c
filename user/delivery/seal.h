/* SPDX-License-Identifier: BSD-2-Clause */
/* End-to-end encryption of what a stream carries, by XChaCha20-Poly1305. */
#ifndef DELIVERY_SEAL_H
#define DELIVERY_SEAL_H

#include "base/datagram.h"
#include "base/keyring.h"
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
};

/* Seals for the datagram's route and stream into buf, and sets its key id, payload and length. */
void seal(struct sealer *sealer, struct datagram *datagram, u8 buf[SEALED_MAX_BYTES],
	  const u8 *plain, size_t len);

/* Returns the length of the plaintext, or 0 if the payload is not authentic. */
size_t unseal(const struct sealer *sealer, const struct datagram *datagram,
	      u8 plain[PLAIN_MAX_BYTES]);

#endif
