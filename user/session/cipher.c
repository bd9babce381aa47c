// SPDX-License-Identifier: BSD-2-Clause
#include "session/cipher.h"

#include <sodium.h>

#include "base/contact.h"

/* The header is version, type, link and counter. It is the nonce, and so is authenticated. */
#define HEADER_BYTES crypto_aead_chacha20poly1305_ietf_NPUBBYTES

_Static_assert(HEADER_BYTES + crypto_aead_chacha20poly1305_ietf_ABYTES == CONTROL_OVERHEAD_BYTES,
	       "the overhead is as stated");
_Static_assert(2 + MESSAGE_MAX_BYTES == CONTROL_MAX_PLAIN, "a message and its length just fit");

static void derive(struct cipher_direction *direction, const struct cluster_key *key,
		   const struct challenges *challenges, bool from_initiator)
{
	u8 input[sizeof(*challenges) + 1];

	memcpy(input, challenges, sizeof(*challenges));
	input[sizeof(*challenges)] = from_initiator;
	crypto_generichash((u8 *)direction, sizeof(*direction), input, sizeof(input),
			   key->handshake, sizeof(key->handshake));
}

void cipher_init(struct cipher *cipher, const struct cluster_key *key,
		 const struct challenges *challenges, bool initiator)
{
	*cipher = (struct cipher){ 0 };
	derive(&cipher->out, key, challenges, initiator);
	derive(&cipher->in, key, challenges, !initiator);
}

size_t cipher_seal(struct cipher *cipher, u8 buf[VINE_MAX_DATAGRAM], u16 link, const u8 *plain,
		   size_t len)
{
	struct encoder e = ENCODER(buf, HEADER_BYTES);

	put_u8(&e, VINE_WIRE_VERSION);
	put_u8(&e, VINE_TYPE_CONTROL);
	put_u16(&e, link);
	put_u64(&e, cipher->sent++);
	crypto_aead_chacha20poly1305_ietf_encrypt(buf + HEADER_BYTES, NULL, plain, len, NULL, 0,
						  NULL, buf, cipher->out.control_key);
	return len + CONTROL_OVERHEAD_BYTES;
}

int control_link(const u8 *buf, size_t len)
{
	if (len < CONTROL_OVERHEAD_BYTES || len > VINE_MAX_DATAGRAM)
		return -1;
	return get_u16(&DECODER(buf + 2, 2));
}

static bool is_new(struct cipher *cipher, u64 counter)
{
	u64 word = counter / 64, bit = (u64)1 << (counter % 64);
	u64 *seen = &cipher->seen[word % REPLAY_WORDS];

	if (word + REPLAY_WORDS <= cipher->newest_word)
		return false;
	for (u64 i = 0; i < REPLAY_WORDS && word - i > cipher->newest_word; i++)
		cipher->seen[(word - i) % REPLAY_WORDS] = 0;
	cipher->newest_word = MAX(cipher->newest_word, word);
	if (*seen & bit)
		return false;
	*seen |= bit;
	return true;
}

enum refusal cipher_open(struct cipher *cipher, u8 plain[CONTROL_MAX_PLAIN], const u8 *buf,
			 size_t len)
{
	if (crypto_aead_chacha20poly1305_ietf_decrypt(plain, NULL, NULL, buf + HEADER_BYTES,
						      len - HEADER_BYTES, NULL, 0, buf,
						      cipher->in.control_key))
		return REFUSED_BAD_TAG;
	return is_new(cipher, get_u64(&DECODER(buf + 4, 8))) ? ACCEPTED : REFUSED_DUPLICATE;
}
