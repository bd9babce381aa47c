/* SPDX-License-Identifier: BSD-2-Clause */
/* The state of the sessions, which the files of this module share. */
#ifndef SESSION_PRIVATE_H
#define SESSION_PRIVATE_H

#include <sys/queue.h>

#include "base/map.h"
#include "session/sessions.h"

/* Further incompatible peers are counted as REFUSED_NO_ROOM until the list has room again. */
#define MAX_INCOMPATIBLE 64

struct sessions {
	struct identity self;
	u64 idle_us;
	struct datapath *dp;
	const struct keyring *keyring;
	const struct sessions_ops *ops;
	void *ctx;
	u64 now_us;
	u64 sweep_us;
	u64 retry_us;
	u64 refusals[N_REFUSALS];

	struct channel *channels[VINE_MAX_LINKS]; /* by number */
	TAILQ_HEAD(, channel) opening;		  /* all that are not open, oldest first */
	struct map peers;			  /* by epoch */
	u64 epochs[VINE_MAX_PEERS];		  /* by the index in the datapath */
	LIST_HEAD(, session_peer) with_output;

	struct incompatible_peer incompatible[MAX_INCOMPATIBLE];
	size_t n_incompatible;
	u8 token_key[VINE_SIPHASH_KEY_BYTES]; /* random */
};

#endif
