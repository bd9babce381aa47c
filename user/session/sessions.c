// SPDX-License-Identifier: BSD-2-Clause
#include "session/sessions.h"

#include <sodium.h>
#include <stdlib.h>

#include "session/incompatible.h"
#include "session/peers.h"

#define SWEEP_US (500 * MSEC)

/*
 * A peer that leaves our messages unanswered this long is dialled again. It may have lost the
 * channel, or a NAT may have changed its mapping, and a new handshake mends both.
 */
#define UNANSWERED_US SEC

/* A new handshake this often measures the offset between the two clocks again, as they drift. */
#define RENEW_US (600 * SEC)

/* How long a channel is accepted after its last use, or after its cluster key is removed. */
#define LINGER_US (5 * SEC)

struct sessions *sessions_new(const struct identity *self, u64 idle_us, struct datapath *dp,
			      const struct keyring *keyring, const struct sessions_ops *ops,
			      void *ctx)
{
	struct sessions *s = xcalloc(1, sizeof(*s));

	s->self = *self;
	s->idle_us = idle_us;
	s->dp = dp;
	s->keyring = keyring;
	s->ops = ops;
	s->ctx = ctx;
	TAILQ_INIT(&s->opening);
	randombytes_buf(s->token_key, sizeof(s->token_key));
	return s;
}

void sessions_free(struct sessions *s)
{
	struct session_peer *peer;

	for (size_t i = 0; i < ARRAY_SIZE(s->channels); i++)
		free(s->channels[i]);
	map_for_each(&s->peers, peer) {
		session_peer_drop_output(peer);
		free(peer);
	}
	map_clear(&s->peers);
	free(s);
}

static void dial(struct sessions *s, struct session_peer *peer)
{
	const struct channel *channel = peer->current;

	if (peer->dialled_us && s->now_us < peer->dialled_us + UNANSWERED_US)
		return;
	peer->dialled_us = s->now_us;
	if (!channel_dial(s, channel ? &channel->path.remote : &peer->info.contact.addr,
			  peer->info.contact.epoch))
		s->refusals[REFUSED_NO_ROOM]++;
}

static bool needs_handshake(const struct sessions *s, const struct session_peer *peer)
{
	/* Near the idle timeout, the other side may close the channel before a message arrives. */
	return !peer->current || s->now_us >= peer->info.heard_us + s->idle_us / 4 * 3 ||
	       (peer->unanswered_us && s->now_us >= peer->unanswered_us + UNANSWERED_US);
}

void sessions_send(struct sessions *s, const struct contact *to, const u8 *msg, size_t len,
		   u64 now_us)
{
	struct session_peer *peer;

	s->now_us = now_us;
	peer = session_peer_get(s, to);
	if (peer && needs_handshake(s, peer))
		dial(s, peer);
	if (!peer || !session_peer_queue(s, peer, msg, len))
		s->refusals[REFUSED_NO_ROOM]++;
	else if (!peer->unanswered_us)
		peer->unanswered_us = now_us;
}

void sessions_send_to(struct sessions *sessions, u64 epoch, const u8 *msg, size_t len, u64 now_us)
{
	const struct peer_info *peer = sessions_peer(sessions, epoch);

	if (peer)
		sessions_send(sessions, &peer->contact, msg, len, now_us);
}

void sessions_greet(struct sessions *s, const struct addr *addr, unsigned int cookie, u64 now_us)
{
	struct channel *channel;

	s->now_us = now_us;
	channel = channel_dial(s, addr, 0);
	if (channel) {
		channel->greeting = true;
		channel->cookie = cookie;
	}
}

/* Closing a peer's current channel frees the peer, as the datapath has no other key for it. */
static void close_channel(struct sessions *s, struct channel *channel)
{
	struct session_peer *peer = map_get(&s->peers, channel->them.epoch);

	if (peer && peer->current == channel) {
		session_peer_free(s, peer);
		return;
	}
	if (peer && !peer->current)
		session_peer_drop_output(peer);
	channel_free(s, channel);
}

static void sweep_channel(struct sessions *s, struct channel *channel)
{
	struct session_peer *peer = map_get(&s->peers, channel->them.epoch);
	bool current;

	/* Note a removed key before the channel is open too, or LINGER_US would start late. */
	if (keyring_find(s->keyring, channel->key_id))
		channel->revoked_us = 0;
	else if (!channel->revoked_us)
		channel->revoked_us = s->now_us;
	if (channel->state != CHANNEL_OPEN)
		return;

	current = channel == peer->current;
	if ((channel->revoked_us && s->now_us >= channel->revoked_us + LINGER_US) ||
	    (!current && s->now_us >= channel->heard_us + LINGER_US))
		close_channel(s, channel);
	else if (current && (channel->revoked_us || s->now_us >= channel->since_us + RENEW_US))
		dial(s, peer);
}

static void sweep(struct sessions *s)
{
	struct session_peer *peer;

	s->sweep_us = s->now_us + SWEEP_US;
	map_for_each(&s->peers, peer) {
		if (s->now_us >= peer->used_us + s->idle_us)
			session_peer_free(s, peer);
	}
	for (size_t i = 0; i < ARRAY_SIZE(s->channels); i++) {
		if (s->channels[i] && s->channels[i]->state != CHANNEL_DIALLED)
			sweep_channel(s, s->channels[i]);
	}
	incompatible_sweep(s);
}

static void retry_handshakes(struct sessions *s)
{
	struct channel *channel = TAILQ_FIRST(&s->opening);

	s->retry_us = NEVER;
	while (channel) {
		if (channel_retry(s, channel)) {
			channel = TAILQ_NEXT(channel, link);
			continue;
		}
		/* This may free other channels, so start again. Those just retried are not due. */
		close_channel(s, channel);
		channel = TAILQ_FIRST(&s->opening);
	}
}

u64 sessions_run(struct sessions *s, u64 now_us)
{
	struct session_peer *next;

	s->now_us = now_us;
	if (now_us >= s->sweep_us)
		sweep(s);
	if (now_us >= s->retry_us)
		retry_handshakes(s);
	for (struct session_peer *peer = LIST_FIRST(&s->with_output); peer; peer = next) {
		next = LIST_NEXT(peer, link);
		if (!peer->current)
			continue;
		if (s->ops->departing)
			s->ops->departing(s->ctx, peer->info.contact.epoch);
		session_peer_flush(s, peer);
	}
	return MIN(s->sweep_us, s->retry_us);
}

const u64 *sessions_refusals(const struct sessions *s)
{
	return s->refusals;
}
