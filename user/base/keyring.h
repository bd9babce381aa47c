/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys derived from the cluster keys, one for each use. */
#ifndef BASE_KEYRING_H
#define BASE_KEYRING_H

#include "base/keyfile.h"
#include "vine_wire.h"

#define KEY_BYTES 32

struct cluster_key {
	u16 id;		 /* public: tells a receiver which key to try */
	u64 fingerprint; /* tells keys apart whose ids are the same */
	u8 handshake[KEY_BYTES];
	u8 payload[KEY_BYTES];
	u8 streams[KEY_BYTES]; /* gives each stream its AES key */
	u8 mask[VINE_SIPHASH_KEY_BYTES];
};

/* A node sends with the first key, and accepts all of them. */
struct keyring {
	struct cluster_key keys[VINE_MAX_KEYS];
	size_t n_keys;
	bool insecure; /* one of the cluster keys is all zeroes */
};

/* Returns 0, or the position, from 1, of a key that has the same id as an earlier one. */
size_t keyring_derive(struct keyring *keyring, const struct keyfile *keyfile);

const struct cluster_key *keyring_find(const struct keyring *keyring, u16 id);

/*
 * Reads a key file, and logs any failure. A NULL path is --insecure: the key is then all zeroes, so
 * the same cryptography runs but keeps nobody out.
 */
bool keyring_load(struct keyring *keyring, const char *path);

/* `path` is the one that was given to keyring_load(). */
void keyring_warn_if_insecure(const struct keyring *keyring, const char *path);

#endif
