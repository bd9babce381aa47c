/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Sessions carry messages to and from any member, opening channels on demand and closing idle ones.
 * They keep the datapath's peers and links in step, and send through it. The caller owns the
 * datapath and the keyring, and may change the keys between calls.
 *
 * Each file calls only those below it:
 *
 *   sessions.c, receive.c       sending and timers, and arriving datagrams
 *   peers.c                     the table of peers, with their queued messages
 *   incompatible.c              the members that have no version in common with this node
 *   channel.c                   one handshake and its keys
 *   handshake.c, cipher.c, token.c, protocol.c
 *
 * joiner.c stands above all these.
 */
#ifndef SESSION_SESSIONS_H
#define SESSION_SESSIONS_H

#include "base/contact.h"
#include "session/handshake.h"

struct datapath;
struct sessions;

struct sessions_ops {
	/* A message has arrived. The callback may send. */
	void (*message)(void *ctx, const struct contact *from, const u8 *msg, size_t len);

	/* sessions_greet() has been answered, possibly by this very node. The callback may send. */
	void (*greeted)(void *ctx, unsigned int cookie, const struct contact *contact);

	/* The peer has been added to the datapath, or is about to be removed from it. */
	void (*peer_changed)(void *ctx, u64 epoch);

	/*
	 * Optional. A datagram is about to leave for the peer, and the callback may add messages.
	 */
	void (*departing)(void *ctx, u64 epoch);
};

/* What the rest of the daemon may know of a peer. */
struct peer_info {
	struct contact contact;
	char name[VINE_MAX_NAME + 1];
	char site[VINE_MAX_SITE + 1]; /* or empty */
	bool leaf;
	int index;  /* in the datapath, or negative */
	u64 rtt_us; /* from the handshake, until the overlay has measured it */
	u64 heard_us;
	u8 version;   /* the newest that both sides speak, or 0 until the handshake */
	u32 features; /* that both sides have */
};

/* A member that shares no version of the protocol with this node. */
struct incompatible_peer {
	struct identity identity;
	struct path path;
	u64 heard_us;
	u64 asked_us;
};

struct sessions *sessions_new(const struct identity *self, u64 idle_us, struct datapath *dp,
			      const struct keyring *keyring, const struct sessions_ops *ops,
			      void *ctx);

/* Leaves the datapath as it is, so that it may outlive the daemon. */
void sessions_free(struct sessions *sessions);

/* Queues a message of at most MESSAGE_MAX_BYTES for sessions_run(). */
void sessions_send(struct sessions *sessions, const struct contact *to, const u8 *msg, size_t len,
		   u64 now_us);

/* Like sessions_send() if the peer has a session. Otherwise it does nothing. */
void sessions_send_to(struct sessions *sessions, u64 epoch, const u8 *msg, size_t len, u64 now_us);

/* Sends hellos to an address for about three seconds. An answer goes to the greeted op. */
void sessions_greet(struct sessions *sessions, const struct addr *addr, unsigned int cookie,
		    u64 now_us);

void sessions_receive(struct sessions *sessions, const struct path *path, const u8 *buf, size_t len,
		      u64 now_us);

/* Packs each peer's queued messages into datagrams and sends them. Returns when to run next. */
u64 sessions_run(struct sessions *sessions, u64 now_us);

struct peer_info *sessions_peer(const struct sessions *sessions, u64 epoch);

/* The ith incompatible peer that has answered lately, or NULL past the last. */
const struct incompatible_peer *sessions_incompatible(const struct sessions *sessions, size_t i);

/* The epoch of the peer with this index in the datapath, or 0. */
u64 sessions_epoch_at(const struct sessions *sessions, u16 index);

/* Datagrams and messages dropped, by enum refusal. */
const u64 *sessions_refusals(const struct sessions *sessions);

#endif
