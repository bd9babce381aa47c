// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/token.h"

#include <sodium.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/text.h"

static void hash_token(struct nats_token *token, const char *secret)
{
	crypto_generichash(token->hash, sizeof(token->hash), (const u8 *)secret, strlen(secret),
			   NULL, 0);
}

/* A line with spaces is more likely a mistake, such as "token = x", than a secret. */
static bool is_one_word(const char *secret)
{
	for (const char *c = secret; *c; c++) {
		if ((u8)*c <= ' ' || (u8)*c > '~')
			return false;
	}
	return *secret && strlen(secret) <= NATS_MAX_TOKEN;
}

/* The error messages never quote a line, as it may be the secret. */
static bool parse_token(struct nats_token *token, struct text *text)
{
	char *line = text_line(text);
	const char *secret = line ? text_value(line) : NULL;

	if (!line) {
		log_error("%s holds no token; 'openssl rand -hex 32' makes one", text->name);
	} else if (!secret || !is_one_word(secret)) {
		log_error("%s:%u: not a token: expected up to %d ASCII characters without spaces",
			  text->name, text->line, NATS_MAX_TOKEN);
	} else if (text_line(text)) {
		log_error("%s:%u: more than one token; keep one line", text->name, text->line);
	} else {
		hash_token(token, secret);
		return true;
	}
	return false;
}

bool nats_token_load(struct nats_token *token, const char *path)
{
	struct text text;
	bool ok;

	*token = (struct nats_token){ .is_required = path != NULL };
	if (!path)
		return true;
	if (text_read(&text, "NATS token file", path))
		return false;
	ok = parse_token(token, &text);
	if (ok && S_ISREG(text.mode) && (text.mode & S_IROTH))
		log_warn("other users can read the NATS token file %s; run 'chmod o-r' on it",
			 path);
	text_free(&text);
	return ok;
}

bool nats_token_allows(const struct nats_token *token, const char *shown)
{
	struct nats_token theirs;

	if (!token->is_required)
		return true;
	hash_token(&theirs, shown);
	return !sodium_memcmp(token->hash, theirs.hash, sizeof(token->hash));
}
