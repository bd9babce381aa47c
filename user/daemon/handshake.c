// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/handshake.h"

#include <sodium.h>

#include "base/contact.h"

#define HEADER_BYTES 4 /* version, type and key id, which are authenticated */
#define NONCE_BYTES crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define SEALED_OFFSET (HEADER_BYTES + NONCE_BYTES)
#define PLAIN_BYTES (HANDSHAKE_BYTES - SEALED_OFFSET - crypto_aead_xchacha20poly1305_ietf_ABYTES)

_Static_assert(sizeof(struct challenges) + 2 + 4 + 8 + 1 + ADDR_MAX_BYTES + 1 + VINE_MAX_NAME <=
		       PLAIN_BYTES,
	       "the longest name and address fit");

void handshake_seal(u8 buf[HANDSHAKE_BYTES], const struct handshake *handshake,
		    const struct cluster_key *key)
{
	u8 plain[PLAIN_BYTES] = { 0 };
	struct encoder header = ENCODER(buf, HEADER_BYTES), e = ENCODER(plain, sizeof(plain));

	put_u8(&header, VINE_WIRE_VERSION);
	put_u8(&header, handshake->type);
	put_u16(&header, key->id);
	randombytes_buf(buf + HEADER_BYTES, NONCE_BYTES);

	put_bytes(&e, &handshake->challenges, sizeof(handshake->challenges));
	put_u16(&e, handshake->link);
	put_u32(&e, handshake->stamp);
	put_u64(&e, handshake->sender.epoch);
	put_u8(&e, handshake->sender.leaf);
	put_addr(&e, &handshake->sender.advertise);
	put_string(&e, handshake->sender.name);
	crypto_aead_xchacha20poly1305_ietf_encrypt(buf + SEALED_OFFSET, NULL, plain, sizeof(plain),
						   buf, HEADER_BYTES, NULL, buf + HEADER_BYTES,
						   key->handshake);
}

enum refusal handshake_open(struct handshake *handshake, const u8 *buf, size_t len,
			    const struct keyring *keyring)
{
	const struct cluster_key *key;
	struct decoder d = DECODER(buf, len);
	u8 plain[PLAIN_BYTES];

	if (len != HANDSHAKE_BYTES || get_u8(&d) != VINE_WIRE_VERSION)
		return REFUSED_MALFORMED;
	handshake->type = get_u8(&d);
	handshake->key_id = get_u16(&d);
	key = keyring_find(keyring, handshake->key_id);
	if (!key || crypto_aead_xchacha20poly1305_ietf_decrypt(
			    plain, NULL, NULL, buf + SEALED_OFFSET, len - SEALED_OFFSET, buf,
			    HEADER_BYTES, buf + HEADER_BYTES, key->handshake))
		return REFUSED_BAD_TAG;

	/* The padding is not checked, which leaves it to later releases. */
	d = DECODER(plain, sizeof(plain));
	get_copy(&d, &handshake->challenges, sizeof(handshake->challenges));
	handshake->link = get_u16(&d);
	handshake->stamp = get_u32(&d);
	handshake->sender.epoch = get_u64(&d);
	handshake->sender.leaf = get_u8(&d) & 1;
	get_addr(&d, &handshake->sender.advertise);
	get_string(&d, handshake->sender.name, sizeof(handshake->sender.name));
	d.bad |= !handshake->sender.epoch || handshake->sender.epoch >> EPOCH_BITS;
	return d.bad ? REFUSED_MALFORMED : ACCEPTED;
}
