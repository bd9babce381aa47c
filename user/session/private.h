/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What sessions.c, which keeps peers, shares with channel.c, which opens channels,
 * token.c, which tells fresh handshakes from replays, and incompatible.c, which
 * lists the members that no channel can be opened to.
 */
#ifndef SESSION_PRIVATE_H
#define SESSION_PRIVATE_H

#include <sys/queue.h>

#include "base/map.h"
#include "session/cipher.h"
#include "session/sessions.h"

/* Further ones are counted as REFUSED_NO_ROOM, and listed as these go. */
#define MAX_INCOMPATIBLE 64

enum channel_state {
	CHANNEL_DIALLED,  /* we have sent a hello */
	CHANNEL_OFFERED,  /* we have sent a welcome, to an address that is yet to prove itself */
	CHANNEL_WELCOMED, /* we have had a welcome, and cannot tell whether our proof arrived */
	CHANNEL_OPEN,
};

/* One handshake and its keys. A peer has several for a moment, while it changes to a new one. */
struct channel {
	TAILQ_ENTRY(channel) link;
	enum channel_state state;
	u16 number; /* our link in the datapath */
	u16 their_number;
	u16 key_id;
	u32 stamp_offset;
	struct path path;
	struct challenges challenges;
	struct identity them; /* when dialled: only the epoch that we hope for, or 0 */
	struct cipher cipher;
	bool greeting;
	unsigned int cookie;
	unsigned int tries;
	u64 since_us;
	u64 tried_us;
	u64 heard_us;
	u64 revoked_us; /* when its cluster key was found missing, or 0 */
};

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
	LIST_HEAD(, peer) with_output;

	struct incompatible_peer incompatible[MAX_INCOMPATIBLE];
	size_t n_incompatible;
	u8 token_key[VINE_SIPHASH_KEY_BYTES]; /* random */
};

/* Returns NULL if there is no room. */
struct channel *channel_dial(struct sessions *s, const struct addr *addr, u64 epoch);

/* Sends the welcome, which may say that this node is busy. */
enum refusal channel_on_hello(struct sessions *s, const struct path *path,
			      const struct handshake *hello);

/* The channel whose hello the welcome answers, or NULL. */
struct channel *channel_dialled_for(struct sessions *s, const struct path *path,
				    const struct handshake *welcome);

/* For a welcome that is busy: repeats the hello with its token. */
enum refusal channel_on_busy(struct sessions *s, const struct path *path,
			     const struct handshake *welcome);

/* Returns the channel that the welcome is for, now with keys, or NULL. */
struct channel *channel_on_welcome(struct sessions *s, const struct path *path,
				   const struct handshake *welcome);

void channel_set_open(struct sessions *s, struct channel *channel);
void channel_send_handshake(struct sessions *s, const struct path *path,
			    const struct handshake *handshake, const struct cluster_key *key);
void channel_send(struct sessions *s, struct channel *channel, const u8 *plain, size_t len);

/* Repeats the handshake's last step if that is due. Returns false when it is time to give up. */
bool channel_retry(struct sessions *s, struct channel *channel);

void channel_free(struct sessions *s, struct channel *channel);

/* A token is fresh for 3 s, and only from the address that it was made for. */
void token_make(const struct sessions *s, u8 token[CHALLENGE_BYTES], const struct addr *addr);
bool token_is_fresh(const struct sessions *s, const u8 token[CHALLENGE_BYTES],
		    const struct addr *addr);

/* Asks who is there, in version 1's format if retired. */
void incompatible_inquire(struct sessions *s, const struct path *path, bool retired,
			  const struct cluster_key *key);

/* For an authentic handshake with no version in common. */
enum refusal incompatible_on_handshake(struct sessions *s, const struct path *path,
				       const struct handshake *handshake);

/* Forgets whoever was listed at the channel's address. */
void incompatible_on_session(struct sessions *s, const struct channel *channel);
void incompatible_sweep(struct sessions *s);

#endif
