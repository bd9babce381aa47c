// SPDX-License-Identifier: BSD-2-Clause
#include "base/keyring.h"

#include <sodium.h>

#include "base/codec.h"
#include "base/log.h"

enum key_use {
	USE_ID = 1,
	USE_HANDSHAKE = 2,
	USE_PAYLOAD = 3,
	USE_MASK = 4,
	USE_STREAMS = 5,
};

static void derive(u8 *key, size_t len, enum key_use use, const u8 *master)
{
	crypto_kdf_derive_from_key(key, len, use, "vinekeys", master);
}

size_t keyring_derive(struct keyring *keyring, const struct keyfile *keyfile)
{
	keyring->insecure = false;
	for (keyring->n_keys = 0; keyring->n_keys < keyfile->n_keys; keyring->n_keys++) {
		struct cluster_key *key = &keyring->keys[keyring->n_keys];
		const u8 *master = keyfile->keys[keyring->n_keys];
		u8 id[crypto_kdf_BYTES_MIN];

		derive(id, sizeof(id), USE_ID, master);
		key->id = get_u16(&DECODER(id, sizeof(id)));
		memcpy(&key->fingerprint, id + sizeof(key->id), sizeof(key->fingerprint));
		if (keyring_find(keyring, key->id))
			return keyring->n_keys + 1;
		derive(key->handshake, sizeof(key->handshake), USE_HANDSHAKE, master);
		derive(key->payload, sizeof(key->payload), USE_PAYLOAD, master);
		derive(key->streams, sizeof(key->streams), USE_STREAMS, master);
		derive(key->mask, sizeof(key->mask), USE_MASK, master);
		keyring->insecure |= sodium_is_zero(master, CLUSTER_KEY_BYTES);
	}
	return 0;
}

const struct cluster_key *keyring_find(const struct keyring *keyring, u16 id)
{
	for (size_t i = 0; i < keyring->n_keys; i++) {
		if (keyring->keys[i].id == id)
			return &keyring->keys[i];
	}
	return NULL;
}

bool keyring_load(struct keyring *keyring, const char *path)
{
	struct keyfile keyfile = { .n_keys = 1 };
	size_t clash;

	if (path && keyfile_read(&keyfile, path))
		return false;
	clash = keyring_derive(keyring, &keyfile);
	sodium_memzero(&keyfile, sizeof(keyfile));
	if (clash)
		log_error("%s: key %zu happens to have the id of an earlier key; make another",
			  path, clash);
	return !clash;
}

void keyring_warn_if_insecure(const struct keyring *keyring, const char *path)
{
	if (keyring->insecure)
		log_warn("%s%s: anyone who can reach this port can read, publish and relay",
			 path ?: "--insecure", path ? " holds a key of all zeroes" : "");
}
