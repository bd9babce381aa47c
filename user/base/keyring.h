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

/* The first key is used, and all are accepted. */
struct keyring {
	struct cluster_key keys[VINE_MAX_KEYS];
	size_t n_keys;
	bool insecure; /* one of the cluster keys is all zeroes */
};

/* Returns 0, or the place, from 1, of a key that has the id of an earlier one. */
size_t keyring_derive(struct keyring *keyring, const struct keyfile *keyfile);

const struct cluster_key *keyring_find(const struct keyring *keyring, u16 id);

/* Logs why it fails. For NULL the key is all zeroes: the same code runs, and keeps nobody out. */
bool keyring_load(struct keyring *keyring, const char *path);

/* Takes the path that it was loaded from. */
void keyring_warn_if_insecure(const struct keyring *keyring, const char *path);

#endif
