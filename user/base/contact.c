// SPDX-License-Identifier: BSD-2-Clause
#include "base/contact.h"

#include <sodium.h>

/*
 * BLAKE2b keyed with a public word, so that a node and a topic of the same name get different ids.
 */
static u64 hash_name(const char domain[crypto_generichash_KEYBYTES_MIN], const char *name)
{
	u8 hash[crypto_generichash_BYTES_MIN];

	crypto_generichash(hash, sizeof(hash), (const u8 *)name, strlen(name), (const u8 *)domain,
			   crypto_generichash_KEYBYTES_MIN);
	return get_u64(&DECODER(hash, sizeof(hash)));
}

u64 node_id(const char *name)
{
	return hash_name("grapevine node  ", name);
}

u64 topic_id(const char *topic)
{
	return topic_is_feed(topic) ? node_id(topic + 1) : hash_name("grapevine topic ", topic);
}
