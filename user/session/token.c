// SPDX-License-Identifier: BSD-2-Clause
#include "session/token.h"

#include <sodium.h>

#define FRESH_US (3 * SEC)

_Static_assert(sizeof(u64) + crypto_shorthash_BYTES == CHALLENGE_BYTES, "a time and its MAC");

static void make(const struct sessions *s, u8 token[CHALLENGE_BYTES], const struct addr *addr,
		 u64 made_us)
{
	u8 input[sizeof(made_us) + ADDR_MAX_BYTES];
	struct encoder e = ENCODER(input, sizeof(input));

	put_u64(&e, made_us);
	put_addr(&e, addr);
	memcpy(token, input, sizeof(made_us));
	crypto_shorthash(token + sizeof(made_us), input, e.len, s->token_key);
}

void token_make(const struct sessions *s, u8 token[CHALLENGE_BYTES], const struct addr *addr)
{
	make(s, token, addr, s->now_us);
}

bool token_is_fresh(const struct sessions *s, const u8 token[CHALLENGE_BYTES],
		    const struct addr *addr)
{
	u64 made_us = get_u64(&DECODER(token, CHALLENGE_BYTES));
	u8 expected[CHALLENGE_BYTES];

	make(s, expected, addr, made_us);
	return s->now_us - made_us < FRESH_US && !sodium_memcmp(expected, token, CHALLENGE_BYTES);
}
