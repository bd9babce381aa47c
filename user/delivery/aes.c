// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/aes.h"

#include <gcrypt.h>
#include <sodium.h>
#include <stdlib.h>

#include "base/codec.h"
#include "base/log.h"
#include "base/rng.h"

/* Two streams in one slot evict each other's key, which makes AES about as slow as XChaCha20. */
#define SLOTS 64

/* Which key a slot holds. */
struct subkey_name {
	u64 fingerprint;
	u64 route;
	u64 stream;
};

struct aes {
	struct slot {
		struct subkey_name name;
		gcry_cipher_hd_t cipher; /* NULL until it is used */
	} slots[SLOTS];
};

static gcry_error_t open_cipher(gcry_cipher_hd_t *cipher)
{
	if (!gcry_control(GCRYCTL_INITIALIZATION_FINISHED_P)) {
		gcry_check_version(NULL);
		gcry_control(GCRYCTL_DISABLE_SECMEM, 0);
		gcry_control(GCRYCTL_INITIALIZATION_FINISHED, 0);
	}
	return gcry_cipher_open(cipher, GCRY_CIPHER_AES256, GCRY_CIPHER_MODE_OCB, 0);
}

/* Asks libgcrypt which CPU features it uses. In FIPS mode it may have no OCB at all. */
bool aes_is_safe(void)
{
	static const char *const features[] = { ":intel-aesni:", ":arm-aes:", ":ppc-vcrypto:" };
	gcry_cipher_hd_t cipher;
	bool found = false;
	char *list;

	if (open_cipher(&cipher))
		return false;
	gcry_cipher_close(cipher);
	list = gcry_get_config(0, "hwflist");
	for (size_t i = 0; list && i < ARRAY_SIZE(features); i++)
		found |= strstr(list, features[i]) != NULL;
	gcry_free(list);
	return found;
}

struct aes *aes_new(void)
{
	return xcalloc(1, sizeof(struct aes));
}

void aes_free(struct aes *aes)
{
	for (size_t i = 0; aes && i < SLOTS; i++)
		gcry_cipher_close(aes->slots[i].cipher);
	free(aes);
}

/* With these sizes, a call fails only for lack of memory. */
static void must(gcry_error_t err)
{
	if (!err)
		return;
	log_error("AES failed: %s", gcry_strerror(err));
	abort();
}

/*
 * Derives the stream's own key. One key may seal only 2^48 blocks (RFC 7253, section 5), which a
 * whole cluster can reach but one stream cannot.
 */
static void expand(struct slot *slot, const struct cluster_key *key)
{
	u8 input[crypto_core_hchacha20_INPUTBYTES], subkey[KEY_BYTES];
	struct encoder e = ENCODER(input, sizeof(input));

	put_u64(&e, slot->name.route);
	put_u64(&e, slot->name.stream);
	crypto_core_hchacha20(subkey, input, key->streams, NULL);
	if (!slot->cipher)
		must(open_cipher(&slot->cipher));
	must(gcry_cipher_setkey(slot->cipher, subkey, sizeof(subkey)));
	sodium_memzero(subkey, sizeof(subkey));
}

static gcry_cipher_hd_t begin(struct aes *aes, const struct cluster_key *key,
			      const struct datagram *datagram)
{
	struct subkey_name name = { key->fingerprint, datagram->route, datagram->stream };
	struct slot *slot = &aes->slots[mix64(name.stream) % SLOTS];

	if (!slot->cipher || memcmp(&slot->name, &name, sizeof(name))) {
		slot->name = name;
		expand(slot, key);
	}
	must(gcry_cipher_setiv(slot->cipher, datagram->payload, AES_NONCE_BYTES));
	must(gcry_cipher_final(slot->cipher));
	return slot->cipher;
}

void aes_encrypt(struct aes *aes, const struct cluster_key *key, const struct datagram *datagram,
		 u8 *out, const u8 *plain, size_t len)
{
	gcry_cipher_hd_t cipher = begin(aes, key, datagram);

	must(gcry_cipher_encrypt(cipher, out, len, plain, len));
	must(gcry_cipher_gettag(cipher, out + len, AES_MAC_BYTES));
}

bool aes_decrypt(struct aes *aes, const struct cluster_key *key, const struct datagram *datagram,
		 u8 *plain, const u8 *in, size_t len)
{
	gcry_cipher_hd_t cipher = begin(aes, key, datagram);

	must(gcry_cipher_decrypt(cipher, plain, len, in, len));
	return !gcry_cipher_checktag(cipher, in + len, AES_MAC_BYTES);
}
