// SPDX-License-Identifier: BSD-2-Clause
#include "session/handshake.h"

#include <sodium.h>

#include "base/contact.h"
#include "base/site.h"

#define HEADER_BYTES 4 /* version, type and key id, which are authenticated */
#define NONCE_BYTES crypto_aead_xchacha20poly1305_ietf_NPUBBYTES
#define SEALED_OFFSET (HEADER_BYTES + NONCE_BYTES)
#define OVERHEAD_BYTES (SEALED_OFFSET + crypto_aead_xchacha20poly1305_ietf_ABYTES)
#define PLAIN_BYTES (HANDSHAKE_BYTES - OVERHEAD_BYTES)

#define FLAG_LEAF 0x01
#define FLAG_BUSY 0x02

/* Version 1 has the same fields, up to the name. */
#define RETIRED_BYTES 176

/* An inquiry has this name and no stamp, as those of version 1's `vine doctor` have. */
#define INQUIRER "doctor"

_Static_assert(sizeof(struct challenges) + 2 + 4 + 8 + 1 + ADDR_MAX_BYTES + 1 + VINE_MAX_NAME + 1 +
			       1 + 4 + 1 + VINE_MAX_SITE <=
		       PLAIN_BYTES,
	       "the longest name, site and address fit");

struct handshake handshake_inquiry(struct protocol protocol)
{
	return (struct handshake){
		.type = VINE_TYPE_HELLO,
		.sender = { .name = INQUIRER, .epoch = 1, .leaf = true, .protocol = protocol },
	};
}

bool handshake_is_inquiry(const struct handshake *hello)
{
	return !hello->stamp && !strcmp(hello->sender.name, INQUIRER);
}

size_t handshake_seal(u8 buf[HANDSHAKE_BYTES], const struct handshake *handshake,
		      const struct cluster_key *key)
{
	const struct protocol *protocol = &handshake->sender.protocol;
	bool retired = protocol_is_retired(protocol);
	size_t len = retired ? RETIRED_BYTES : HANDSHAKE_BYTES;
	u8 plain[PLAIN_BYTES] = { 0 };
	struct encoder header = ENCODER(buf, HEADER_BYTES), e = ENCODER(plain, sizeof(plain));

	put_u8(&header, retired ? VINE_WIRE_RETIRED : VINE_WIRE_VERSION);
	put_u8(&header, handshake->type);
	put_u16(&header, key->id);
	randombytes_buf(buf + HEADER_BYTES, NONCE_BYTES);

	put_bytes(&e, &handshake->challenges, sizeof(handshake->challenges));
	put_u16(&e, handshake->link);
	put_u32(&e, handshake->stamp);
	put_u64(&e, handshake->sender.epoch);
	put_u8(&e, (handshake->sender.leaf ? FLAG_LEAF : 0) | (handshake->busy ? FLAG_BUSY : 0));
	put_addr(&e, &handshake->sender.advertise);
	put_string(&e, handshake->sender.name);
	if (!retired) {
		put_u8(&e, protocol->oldest);
		put_u8(&e, protocol->newest);
		put_u32(&e, protocol->features);
		put_string(&e, handshake->sender.site);
	}
	crypto_aead_xchacha20poly1305_ietf_encrypt(buf + SEALED_OFFSET, NULL, plain,
						   len - OVERHEAD_BYTES, buf, HEADER_BYTES, NULL,
						   buf + HEADER_BYTES, key->handshake);
	return len;
}

static void get_protocol(struct decoder *d, struct protocol *protocol)
{
	protocol->oldest = get_u8(d);
	protocol->newest = get_u8(d);
	protocol->features = get_u32(d);
	d->bad |= protocol->oldest <= VINE_WIRE_RETIRED || protocol->oldest > protocol->newest;
}

enum refusal handshake_open(struct handshake *handshake, const u8 *buf, size_t len,
			    const struct keyring *keyring)
{
	const struct cluster_key *key;
	struct decoder d = DECODER(buf, len);
	u8 plain[VINE_MAX_DATAGRAM], flags, version = get_u8(&d);
	bool retired = version == VINE_WIRE_RETIRED && len == RETIRED_BYTES;

	if (!retired &&
	    (version != VINE_WIRE_VERSION || len < HANDSHAKE_BYTES || len > VINE_MAX_DATAGRAM))
		return REFUSED_MALFORMED;
	handshake->type = get_u8(&d);
	handshake->key_id = get_u16(&d);
	key = keyring_find(keyring, handshake->key_id);
	if (!key || crypto_aead_xchacha20poly1305_ietf_decrypt(
			    plain, NULL, NULL, buf + SEALED_OFFSET, len - SEALED_OFFSET, buf,
			    HEADER_BYTES, buf + HEADER_BYTES, key->handshake))
		return REFUSED_BAD_TAG;

	/* What follows the known fields is padding, or the fields of a later release. */
	d = DECODER(plain, len - OVERHEAD_BYTES);
	get_copy(&d, &handshake->challenges, sizeof(handshake->challenges));
	handshake->link = get_u16(&d);
	handshake->stamp = get_u32(&d);
	handshake->sender.epoch = get_u64(&d);
	flags = get_u8(&d);
	handshake->sender.leaf = flags & FLAG_LEAF;
	handshake->busy = flags & FLAG_BUSY;
	get_addr(&d, &handshake->sender.advertise);
	get_string(&d, handshake->sender.name, sizeof(handshake->sender.name));
	if (retired) {
		handshake->sender.protocol = RETIRED_PROTOCOL;
		handshake->sender.site[0] = '\0';
	} else {
		get_protocol(&d, &handshake->sender.protocol);
		get_site(&d, handshake->sender.site);
	}
	d.bad |= !handshake->sender.epoch || handshake->sender.epoch >> EPOCH_BITS;
	return d.bad ? REFUSED_MALFORMED : ACCEPTED;
}
