// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/seal.h"

#include <sodium.h>

#define SENT_NONCE_BYTES crypto_shorthash_siphashx24_BYTES

/*
 * The last byte of the nonce names the cipher: CIPHER_AES for AES, whose own nonce is the bytes
 * before it, and any value below 128 for XChaCha20.
 */
#define CIPHER_AT AES_NONCE_BYTES
#define CIPHER_AES 0xff

_Static_assert(SENT_NONCE_BYTES == CIPHER_AT + 1, "the cipher's byte ends the nonce");
_Static_assert(SENT_NONCE_BYTES + AES_MAC_BYTES == SEAL_OVERHEAD_BYTES, "both ciphers cost alike");
_Static_assert(sizeof(struct vine_data_hdr) + SEALED_MAX_BYTES <= VINE_MAX_DATAGRAM,
	       "a sealed chunk fits a datagram");

/* What binds a payload to its header. The route is the associated data. */
struct binding {
	u8 route[8];
	u8 nonce[crypto_aead_xchacha20poly1305_ietf_NPUBBYTES];
};

static struct binding bind_to(const struct datagram *datagram)
{
	struct binding binding;
	struct encoder e = ENCODER((u8 *)&binding, sizeof(binding));

	put_u64(&e, datagram->route);
	put_u64(&e, datagram->stream);
	put_bytes(&e, datagram->payload, SENT_NONCE_BYTES);
	return binding;
}

/* In the clear, salt and count would tell an observer which streams have one publisher. */
static void put_nonce(struct sealer *sealer, u8 nonce[SENT_NONCE_BYTES],
		      const struct cluster_key *key)
{
	u8 input[sizeof(sealer->salt) + sizeof(sealer->count)];
	struct encoder e = ENCODER(input, sizeof(input));

	put_u64(&e, sealer->salt);
	put_u64(&e, sealer->count++);
	crypto_shorthash_siphashx24(nonce, input, sizeof(input), key->mask);
}

static const struct cluster_key *begin_payload(struct sealer *sealer, struct datagram *datagram,
					       u8 *buf, size_t len)
{
	const struct cluster_key *key = &sealer->keyring->keys[0];

	put_nonce(sealer, buf, key);
	datagram->key_id = key->id;
	datagram->payload = buf;
	datagram->len = len + SEAL_OVERHEAD_BYTES;
	return key;
}

void seal(struct sealer *sealer, struct datagram *datagram, u8 *buf, const u8 *plain, size_t len)
{
	const struct cluster_key *key = begin_payload(sealer, datagram, buf, len);
	struct binding binding;

	buf[CIPHER_AT] &= CIPHER_AES >> 1;
	binding = bind_to(datagram);
	crypto_aead_xchacha20poly1305_ietf_encrypt(buf + SENT_NONCE_BYTES, NULL, plain, len,
						   binding.route, sizeof(binding.route), NULL,
						   binding.nonce, key->payload);
}

void seal_aes(struct sealer *sealer, struct datagram *datagram, u8 *buf, const u8 *plain,
	      size_t len)
{
	const struct cluster_key *key = begin_payload(sealer, datagram, buf, len);

	buf[CIPHER_AT] = CIPHER_AES;
	aes_encrypt(sealer->aes, key, datagram, buf + SENT_NONCE_BYTES, plain, len);
}

bool is_sealed_by_aes(const u8 *payload, size_t len)
{
	return len > CIPHER_AT && payload[CIPHER_AT] == CIPHER_AES;
}

static bool decrypt(const struct sealer *sealer, const struct cluster_key *key,
		    const struct datagram *datagram, u8 *plain)
{
	const u8 *in = datagram->payload + SENT_NONCE_BYTES;
	struct binding binding;

	if (is_sealed_by_aes(datagram->payload, datagram->len))
		return sealer->aes && aes_decrypt(sealer->aes, key, datagram, plain, in,
						  datagram->len - SEAL_OVERHEAD_BYTES);
	binding = bind_to(datagram);
	return !crypto_aead_xchacha20poly1305_ietf_decrypt(
		plain, NULL, NULL, in, datagram->len - SENT_NONCE_BYTES, binding.route,
		sizeof(binding.route), binding.nonce, key->payload);
}

size_t unseal(const struct sealer *sealer, const struct datagram *datagram, u8 *plain, size_t room)
{
	const struct cluster_key *key = keyring_find(sealer->keyring, datagram->key_id);

	if (!key || datagram->len <= SEAL_OVERHEAD_BYTES ||
	    datagram->len > room + SEAL_OVERHEAD_BYTES || !decrypt(sealer, key, datagram, plain))
		return 0;
	return datagram->len - SEAL_OVERHEAD_BYTES;
}
