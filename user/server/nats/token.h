/* SPDX-License-Identifier: BSD-2-Clause */
/* The secret that NATS clients must show. Only its hash is kept. */
#ifndef SERVER_NATS_TOKEN_H
#define SERVER_NATS_TOKEN_H

#include "base/base.h"

#define NATS_MAX_TOKEN 512

struct nats_token {
	bool is_required;
	u8 hash[32];
};

/* With a path of NULL no token is required. Returns false after logging why. */
bool nats_token_load(struct nats_token *token, const char *path);

/* Compares in constant time. */
bool nats_token_allows(const struct nats_token *token, const char *shown);

#endif
