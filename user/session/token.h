/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Tokens show that a handshake is not a replay. A token is a time and a MAC over that time and an
 * address, so giving one out takes no memory. Tokens travel sealed, and only a member at that
 * address can echo one.
 */
#ifndef SESSION_TOKEN_H
#define SESSION_TOKEN_H

#include "session/private.h"

void token_make(const struct sessions *s, u8 token[CHALLENGE_BYTES], const struct addr *addr);

/* Whether this node made the token lately, and for this address. */
bool token_is_fresh(const struct sessions *s, const u8 token[CHALLENGE_BYTES],
		    const struct addr *addr);

#endif
