/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys that one handshake yields, and the format of the control datagrams sealed with them. */
#ifndef SESSION_CIPHER_H
#define SESSION_CIPHER_H

#include "session/handshake.h"

#define CONTROL_OVERHEAD_BYTES (12 + 16) /* the header and the MAC */
#define CONTROL_MAX_PLAIN (VINE_MAX_DATAGRAM - CONTROL_OVERHEAD_BYTES)

#define REPLAY_WORDS 32

struct cipher_direction {
	u8 control_key[KEY_BYTES];
	u8 tag_key[VINE_SIPHASH_KEY_BYTES]; /* for the datapath */
};

struct cipher {
	struct cipher_direction out;
	struct cipher_direction in;
	u64 sent;

	/* A ring of bitmaps of the counters seen, as in RFC 6479. */
	u64 newest_word;
	u64 seen[REPLAY_WORDS];
};

void cipher_init(struct cipher *cipher, const struct cluster_key *key,
		 const struct challenges *challenges, bool initiator);

/* Returns the datagram's length. */
size_t cipher_seal(struct cipher *cipher, u8 buf[VINE_MAX_DATAGRAM], u16 link, const u8 *plain,
		   size_t len);

/* The receiver's number for the channel, or -1 if this cannot be a control datagram. */
int control_link(const u8 *buf, size_t len);

/* Call control_link() first, to check the length. The plaintext is shorter by the overhead. */
enum refusal cipher_open(struct cipher *cipher, u8 plain[CONTROL_MAX_PLAIN], const u8 *buf,
			 size_t len);

#endif
