/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The format of the hello and the welcome, which open a channel. Ours have the least size that is
 * accepted, so that an answer to a forged address is no larger than the request. Later releases may
 * only add fields at the end, so that any two can tell each other their versions.
 */
#ifndef SESSION_HANDSHAKE_H
#define SESSION_HANDSHAKE_H

#include "base/addr.h"
#include "base/keyring.h"
#include "session/protocol.h"

#define CHALLENGE_BYTES 16
#define HANDSHAKE_BYTES 216

/* Random, and the source of a channel's keys. In a hello the responder's is zero, or a token. */
struct challenges {
	u8 initiator[CHALLENGE_BYTES];
	u8 responder[CHALLENGE_BYTES];
};

/* Who a node says that it is. */
struct identity {
	char name[VINE_MAX_NAME + 1];
	char site[VINE_MAX_SITE + 1]; /* or empty */
	u64 epoch;
	struct addr advertise; /* or unspecified */
	bool leaf;
	struct protocol protocol;
};

struct handshake {
	enum vine_type type;
	u16 key_id;
	struct challenges challenges;
	u16 link; /* the sender's number for the channel */
	u32 stamp;
	bool busy; /* a welcome that opens no channel, whose responder's challenge is a token */
	struct identity sender;
};

/* Why a datagram was not accepted. */
enum refusal {
	ACCEPTED,
	REFUSED_MALFORMED,
	REFUSED_BAD_TAG,
	REFUSED_UNKNOWN_LINK,
	REFUSED_DUPLICATE,
	REFUSED_NO_ROOM,
	REFUSED_VERSION,
	N_REFUSALS,
};

/*
 * An inquiry is a hello that only asks who is there, and is never followed up. The caller sets its
 * challenge.
 */
struct handshake handshake_inquiry(struct protocol protocol);
bool handshake_is_inquiry(const struct handshake *hello);

/* Returns the length. For a sender with RETIRED_PROTOCOL, the format is that version's. */
size_t handshake_seal(u8 buf[HANDSHAKE_BYTES], const struct handshake *handshake,
		      const struct cluster_key *key);
enum refusal handshake_open(struct handshake *handshake, const u8 *buf, size_t len,
			    const struct keyring *keyring);

#endif
