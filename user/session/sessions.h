/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Sessions carry messages to and from any member, opening channels on demand and closing idle
 * ones. They keep the datapath's peers and links in step, and send through it. The caller owns the
 * datapath and the keyring, and may change the keys between calls.
 */
#ifndef SESSION_SESSIONS_H
#define SESSION_SESSIONS_H

#include "base/contact.h"
#include "session/handshake.h"

struct datapath;
struct sessions;

struct sessions_ops {
	/* May send. */
	void (*message)(void *ctx, const struct contact *from, const u8 *msg, size_t len);

	/* sessions_greet() has been answered, possibly by this very node. May send. */
	void (*greeted)(void *ctx, unsigned int cookie, const struct contact *contact);

	/* The peer has got a place in the datapath, or is about to lose it. */
	void (*peer_changed)(void *ctx, u64 epoch);

	/* If not NULL: a datagram is about to leave for the peer. May send to that peer. */
	void (*departing)(void *ctx, u64 epoch);
};

/* What the rest of the daemon may know of a peer. */
struct peer_info {
	struct contact contact;
	char name[VINE_MAX_NAME + 1];
	char site[VINE_MAX_SITE + 1]; /* or empty */
	bool leaf;
	int index;  /* in the datapath, or negative */
	u64 rtt_us; /* from the handshake, until someone knows better */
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

/* The same for a peer that has a session. For any other it does nothing. */
void sessions_send_to(struct sessions *sessions, u64 epoch, const u8 *msg, size_t len, u64 now_us);

/* Asks who is at an address, for about three seconds. */
void sessions_greet(struct sessions *sessions, const struct addr *addr, unsigned int cookie,
		    u64 now_us);

void sessions_receive(struct sessions *sessions, const struct path *path, const u8 *buf, size_t len,
		      u64 now_us);

/* Sends what is queued, a peer's messages sharing datagrams. Returns when to be called next. */
u64 sessions_run(struct sessions *sessions, u64 now_us);

struct peer_info *sessions_peer(const struct sessions *sessions, u64 epoch);

/* The ith of those that have answered lately, or NULL past the last. */
const struct incompatible_peer *sessions_incompatible(const struct sessions *sessions, size_t i);
/* Of the peer with this index in the datapath, or 0. */
u64 sessions_epoch_at(const struct sessions *sessions, u16 index);

/* Datagrams and messages dropped, by enum refusal. */
const u64 *sessions_refusals(const struct sessions *sessions);

#endif
