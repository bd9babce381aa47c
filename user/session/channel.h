/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A channel is one handshake and the keys that it yields. This module sends and repeats the steps
 * of the handshake. A peer has several channels for a moment, while it changes to a new one.
 */
#ifndef SESSION_CHANNEL_H
#define SESSION_CHANNEL_H

#include "session/cipher.h"
#include "session/private.h"

enum channel_state {
	CHANNEL_DIALLED,   /* we have sent a hello */
	CHANNEL_HALF_OPEN, /* we have sent a welcome, and the address is yet to prove itself */
	CHANNEL_WELCOMED,  /* we have had a welcome, and cannot tell whether our proof arrived */
	CHANNEL_OPEN,
};

struct channel {
	TAILQ_ENTRY(channel) link;
	enum channel_state state;
	u16 number; /* our link in the datapath */
	u16 their_number;
	u16 key_id;
	u32 stamp_offset;
	struct path path;
	struct challenges challenges;
	struct identity them; /* while dialled, only the epoch that we expect, or 0 */
	struct cipher cipher;
	bool greeting; /* dialled by sessions_greet(), with this cookie */
	unsigned int cookie;
	unsigned int tries;
	u64 since_us;
	u64 tried_us; /* stays 0 on the responder's side */
	u64 heard_us;
	u64 revoked_us; /* when its cluster key was found missing, or 0 */
};

/* Sends a hello. Returns NULL if there is no room for another channel. */
struct channel *channel_dial(struct sessions *s, const struct addr *addr, u64 epoch);
struct contact channel_contact(const struct channel *channel);
void channel_set_open(struct sessions *s, struct channel *channel);
void channel_free(struct sessions *s, struct channel *channel);

/* Repeats the handshake's last step if that is due. Returns false when it is time to give up. */
bool channel_retry(struct sessions *s, struct channel *channel);

/* Sends the welcome, which may say that this node is busy. */
enum refusal channel_on_hello(struct sessions *s, const struct path *path,
			      const struct handshake *hello);

/* For a welcome that says that its sender is busy: repeats the hello with the welcome's token. */
enum refusal channel_on_busy(struct sessions *s, const struct path *path,
			     const struct handshake *welcome);

/* Returns the channel that the welcome is for, now with keys, or NULL. */
struct channel *channel_on_welcome(struct sessions *s, const struct path *path,
				   const struct handshake *welcome);

/* The channel whose hello the welcome answers, or NULL. */
struct channel *channel_dialled_for(struct sessions *s, const struct path *path,
				    const struct handshake *welcome);

void channel_send(struct sessions *s, struct channel *channel, const u8 *plain, size_t len);
void channel_send_handshake(struct sessions *s, const struct path *path,
			    const struct handshake *handshake, const struct cluster_key *key);

/* Sends handshake_inquiry(), in version 1's format if `retired`. This opens no channel. */
void channel_send_inquiry(struct sessions *s, const struct path *path, bool retired,
			  const struct cluster_key *key);

#endif
