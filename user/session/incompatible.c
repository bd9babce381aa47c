// SPDX-License-Identifier: BSD-2-Clause
#include "session/incompatible.h"

#include "base/log.h"
#include "session/token.h"

#define INQUIRE_EVERY_US (5 * SEC)
#define FORGET_US (30 * SEC)

static struct incompatible_peer *find(struct sessions *s, const char *name)
{
	for (size_t i = 0; i < s->n_incompatible; i++) {
		if (!strcmp(s->incompatible[i].identity.name, name))
			return &s->incompatible[i];
	}
	return NULL;
}

static enum refusal on_welcome(struct sessions *s, const struct path *path,
			       const struct handshake *welcome)
{
	const struct identity *them = &welcome->sender;
	struct incompatible_peer *peer = find(s, them->name);

	if (!token_is_fresh(s, welcome->challenges.initiator, &path->remote) &&
	    !channel_dialled_for(s, path, welcome))
		return REFUSED_DUPLICATE;
	if (!peer) {
		if (s->n_incompatible == MAX_INCOMPATIBLE)
			return REFUSED_NO_ROOM;
		peer = &s->incompatible[s->n_incompatible++];
		log_warn("%s at %s %s", them->name, addr_format(&path->remote).s,
			 protocol_advice(&s->self.protocol, &them->protocol).s);
	}
	*peer = (struct incompatible_peer){ *them, *path, s->now_us, s->now_us };
	return REFUSED_VERSION;
}

/*
 * A hello gets at most one datagram in answer, and no larger one. An unlisted member gets an
 * inquiry first, and the welcome with our versions when it repeats its hello. An inquiry is never
 * answered with another, or two nodes would go on for ever.
 */
static void on_hello(struct sessions *s, const struct path *path, const struct handshake *hello)
{
	const struct cluster_key *key = keyring_find(s->keyring, hello->key_id);
	bool retired = protocol_is_retired(&hello->sender.protocol);
	struct handshake welcome = { .type = VINE_TYPE_WELCOME,
				     .challenges = hello->challenges,
				     .sender = s->self };

	if (!handshake_is_inquiry(hello) && !find(s, hello->sender.name) &&
	    s->n_incompatible < MAX_INCOMPATIBLE)
		channel_send_inquiry(s, path, retired, key);
	else if (!retired)
		channel_send_handshake(s, path, &welcome, key);
}

enum refusal incompatible_on_handshake(struct sessions *s, const struct path *path,
				       const struct handshake *handshake)
{
	if (handshake->type == VINE_TYPE_WELCOME)
		return on_welcome(s, path, handshake);
	on_hello(s, path, handshake);

	/* Nodes of this version send inquiries too, to a join node that is slow to answer. */
	return handshake_is_inquiry(handshake) ? ACCEPTED : REFUSED_VERSION;
}

static void forget(struct sessions *s, struct incompatible_peer *peer)
{
	*peer = s->incompatible[--s->n_incompatible];
}

void incompatible_on_session(struct sessions *s, const struct channel *channel)
{
	for (size_t i = s->n_incompatible; i--;) {
		struct incompatible_peer *peer = &s->incompatible[i];

		if (!addr_equal(&peer->path.remote, &channel->path.remote))
			continue;
		log_info("%s now speaks a version of the protocol that this host does",
			 channel->them.name);
		forget(s, peer);
	}
}

/* An incompatible member soon stops sending hellos, so only our inquiries keep it on the list. */
void incompatible_sweep(struct sessions *s)
{
	for (size_t i = s->n_incompatible; i--;) {
		struct incompatible_peer *peer = &s->incompatible[i];
		bool retired = protocol_is_retired(&peer->identity.protocol);

		if (s->now_us >= peer->heard_us + FORGET_US) {
			forget(s, peer);
		} else if (s->now_us >= peer->asked_us + INQUIRE_EVERY_US) {
			peer->asked_us = s->now_us;
			for (size_t k = 0; k < s->keyring->n_keys; k++)
				channel_send_inquiry(s, &peer->path, retired, &s->keyring->keys[k]);
		}
	}
}

const struct incompatible_peer *sessions_incompatible(const struct sessions *s, size_t i)
{
	return i < s->n_incompatible ? &s->incompatible[i] : NULL;
}
