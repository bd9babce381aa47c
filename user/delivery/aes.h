/* SPDX-License-Identifier: BSD-2-Clause */
/* AES-256-OCB under a key for each stream. The keys of the streams in use are kept expanded. */
#ifndef DELIVERY_AES_H
#define DELIVERY_AES_H

#include "base/datagram.h"
#include "base/keyring.h"

#define AES_NONCE_BYTES 15
#define AES_MAC_BYTES 16

struct aes;

/* Whether the CPU has AES instructions. Without them AES is slow, and its timing may leak keys. */
bool aes_is_safe(void);

/* Ciphers are only allocated once they are used. */
struct aes *aes_new(void);
void aes_free(struct aes *aes);

/* For both, the datagram gives the route and the stream, and its payload starts with the nonce. */
void aes_encrypt(struct aes *aes, const struct cluster_key *key, const struct datagram *datagram,
		 u8 *out, const u8 *plain, size_t len);

/* The MAC follows the `len` bytes. Returns whether it is right. */
bool aes_decrypt(struct aes *aes, const struct cluster_key *key, const struct datagram *datagram,
		 u8 *plain, const u8 *in, size_t len);

#endif
