/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of the peers that this node has a session with, or is opening one to. It keeps the
 * datapath's peers and links in step, and queues each peer's messages.
 */
#ifndef SESSION_PEERS_H
#define SESSION_PEERS_H

#include "session/channel.h"

struct session_peer {
	struct peer_info info;
	struct channel *current; /* what we send on, or NULL */
	u64 used_us;
	u64 dialled_us;
	u64 unanswered_us; /* when we first sent since we last heard, or 0 */

	/*
	 * The queued messages, each after its length. While there are any, link is on with_output.
	 */
	struct encoder output;
	LIST_ENTRY(session_peer) link;
};

/* Finds or adds the peer, and counts that as a use. Returns NULL if the table has no room. */
struct session_peer *session_peer_get(struct sessions *s, const struct contact *contact);

/* Frees the peer's channels too. */
void session_peer_free(struct sessions *s, struct session_peer *peer);

/*
 * Gives a channel that has just proved itself to its peer. Without room, frees it and returns NULL.
 */
struct session_peer *session_peer_attach(struct sessions *s, struct channel *channel);

/* Sends on this channel from now on. Fails only when the datapath has no room for the peer. */
bool session_peer_use_channel(struct sessions *s, struct session_peer *peer,
			      struct channel *channel);
void session_peer_on_heard(struct sessions *s, struct session_peer *peer, struct channel *channel);

/* Returns false if too much is queued already. */
bool session_peer_queue(struct sessions *s, struct session_peer *peer, const u8 *msg, size_t len);

/* Sends the queued messages. The peer must have a current channel. */
void session_peer_flush(struct sessions *s, struct session_peer *peer);
void session_peer_drop_output(struct session_peer *peer);

#endif
