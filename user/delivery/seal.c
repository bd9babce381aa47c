// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/seal.h"

#include <sodium.h>

#define SENT_NONCE_BYTES crypto_shorthash_siphashx24_BYTES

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

void seal(struct sealer *sealer, struct datagram *datagram, u8 buf[SEALED_MAX_BYTES],
	  const u8 *plain, size_t len)
{
	const struct cluster_key *key = &sealer->keyring->keys[0];
	struct binding binding;

	put_nonce(sealer, buf, key);
	datagram->key_id = key->id;
	datagram->payload = buf;
	datagram->len = len + SEAL_OVERHEAD_BYTES;
	binding = bind_to(datagram);
	crypto_aead_xchacha20poly1305_ietf_encrypt(buf + SENT_NONCE_BYTES, NULL, plain, len,
						   binding.route, sizeof(binding.route), NULL,
						   binding.nonce, key->payload);
}

size_t unseal(const struct sealer *sealer, const struct datagram *datagram,
	      u8 plain[PLAIN_MAX_BYTES])
{
	const struct cluster_key *key = keyring_find(sealer->keyring, datagram->key_id);
	struct binding binding;

	if (!key || datagram->len <= SEAL_OVERHEAD_BYTES || datagram->len > SEALED_MAX_BYTES)
		return 0;
	binding = bind_to(datagram);
	if (crypto_aead_xchacha20poly1305_ietf_decrypt(
		    plain, NULL, NULL, datagram->payload + SENT_NONCE_BYTES,
		    datagram->len - SENT_NONCE_BYTES, binding.route, sizeof(binding.route),
		    binding.nonce, key->payload))
		return 0;
	return datagram->len - SEAL_OVERHEAD_BYTES;
}
