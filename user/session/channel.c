// SPDX-License-Identifier: BSD-2-Clause
#include "session/private.h"

#include <sodium.h>
#include <stdlib.h>

#include "base/clock.h"
#include "datapath/datapath.h"

/* Handshakes under way in each direction. */
#define MAX_DIALLED 128
#define MAX_OFFERED 128

/* With so many offers, a hello must show by a token that it is no replay. */
#define BUSY_OFFERED (MAX_OFFERED / 2)

#define RETRY_STEP_US (50 * MSEC) /* the nth try comes n steps after the one before */
#define HANDSHAKE_US (3 * SEC)

/* After so many hellos to a join node, it is also asked in version 1's format. */
#define TRIES_BEFORE_INQUIRY 2

static struct channel *channel_new(struct sessions *s, enum channel_state state)
{
	int number = datapath_link_reserve(s->dp);
	struct channel *channel;

	if (number < 0)
		return NULL;
	channel = xcalloc(1, sizeof(*channel));
	channel->state = state;
	channel->number = (u16)number;
	channel->since_us = channel->heard_us = s->now_us;
	s->channels[number] = channel;
	TAILQ_INSERT_TAIL(&s->opening, channel, link);
	return channel;
}

void channel_free(struct sessions *s, struct channel *channel)
{
	if (channel->state != CHANNEL_OPEN)
		TAILQ_REMOVE(&s->opening, channel, link);
	datapath_link_remove(s->dp, channel->number);
	s->channels[channel->number] = NULL;
	sodium_memzero(channel, sizeof(*channel));
	free(channel);
}

void channel_send_handshake(struct sessions *s, const struct path *path,
			    const struct handshake *handshake, const struct cluster_key *key)
{
	u8 buf[HANDSHAKE_BYTES];

	datapath_send(s->dp, path, buf, handshake_seal(buf, handshake, key));
}

static void send_handshake(struct sessions *s, struct channel *channel, enum vine_type type,
			   const struct cluster_key *key)
{
	struct handshake handshake = { .type = type,
				       .challenges = channel->challenges,
				       .link = channel->number,
				       .stamp = clock_stamp(s->now_us),
				       .sender = s->self };

	channel_send_handshake(s, &channel->path, &handshake, key);
}

static void send_hello(struct sessions *s, struct channel *channel)
{
	/* The other side may not have been given our first key yet. */
	size_t n_keys = s->keyring->n_keys;
	const struct cluster_key *key = &s->keyring->keys[channel->tries % n_keys];

	send_handshake(s, channel, VINE_TYPE_HELLO, key);

	/* Version 1 drops our hellos in silence. It is asked once with each key. */
	if (channel->greeting && channel->tries >= TRIES_BEFORE_INQUIRY &&
	    channel->tries < TRIES_BEFORE_INQUIRY + n_keys)
		incompatible_inquire(s, &channel->path, true, key);
}

void channel_send(struct sessions *s, struct channel *channel, const u8 *plain, size_t len)
{
	u8 buf[VINE_MAX_DATAGRAM];

	len = cipher_seal(&channel->cipher, buf, channel->their_number, plain, len);
	datapath_send(s->dp, &channel->path, buf, len);
}

bool channel_retry(struct sessions *s, struct channel *channel)
{
	u64 due_us = channel->since_us + HANDSHAKE_US;

	if (s->now_us >= due_us)
		return false;
	if (channel->state != CHANNEL_OFFERED) {
		if (s->now_us >= channel->tried_us + channel->tries * RETRY_STEP_US) {
			if (channel->state == CHANNEL_DIALLED)
				send_hello(s, channel);
			else
				channel_send(s, channel, NULL, 0);
			channel->tried_us = s->now_us;
			channel->tries++;
		}
		due_us = channel->tried_us + channel->tries * RETRY_STEP_US;
	}
	s->retry_us = MIN(s->retry_us, due_us);
	return true;
}

struct channel *channel_dial(struct sessions *s, const struct addr *addr, u64 epoch)
{
	struct channel *channel;
	size_t n = 0;

	TAILQ_FOREACH(channel, &s->opening, link)
		n += channel->state == CHANNEL_DIALLED;
	channel = n < MAX_DIALLED ? channel_new(s, CHANNEL_DIALLED) : NULL;
	if (!channel)
		return NULL;
	channel->path.remote = *addr;
	channel->them.epoch = epoch;
	randombytes_buf(channel->challenges.initiator, CHALLENGE_BYTES);
	channel_retry(s, channel);
	return channel;
}

static void take_keys(struct sessions *s, struct channel *channel, const struct path *path,
		      const struct handshake *theirs)
{
	channel->path = *path;
	channel->them = theirs->sender;
	channel->their_number = theirs->link;
	channel->key_id = theirs->key_id;
	channel->stamp_offset = theirs->stamp - clock_stamp(s->now_us);
	cipher_init(&channel->cipher, keyring_find(s->keyring, theirs->key_id),
		    &channel->challenges, theirs->type == VINE_TYPE_WELCOME);
}

static struct channel *find(struct sessions *s, enum channel_state state, const struct path *path,
			    const struct handshake *handshake)
{
	struct channel *channel;

	TAILQ_FOREACH(channel, &s->opening, link) {
		if (channel->state == state && addr_equal(&channel->path.remote, &path->remote) &&
		    !sodium_memcmp(channel->challenges.initiator, handshake->challenges.initiator,
				   CHALLENGE_BYTES))
			return channel;
	}
	return NULL;
}

/* Returns NULL if there is no room for this hello. */
static struct channel *offer(struct sessions *s, const struct path *path,
			     const struct handshake *hello)
{
	struct channel *channel, *oldest = NULL;
	size_t n = 0;

	TAILQ_FOREACH(channel, &s->opening, link) {
		if (channel->state == CHANNEL_OFFERED && !n++)
			oldest = channel;
	}
	if (n >= BUSY_OFFERED && !token_is_fresh(s, hello->challenges.responder, &path->remote))
		return NULL;
	if (n >= MAX_OFFERED) {
		channel_free(s, oldest);
		s->refusals[REFUSED_NO_ROOM]++;
	}
	channel = channel_new(s, CHANNEL_OFFERED);
	if (!channel)
		return NULL;
	channel->challenges = hello->challenges;
	randombytes_buf(channel->challenges.responder, CHALLENGE_BYTES);
	take_keys(s, channel, path, hello);
	channel_retry(s, channel);
	return channel;
}

static void send_busy(struct sessions *s, const struct path *path, const struct handshake *hello)
{
	struct handshake welcome = { .type = VINE_TYPE_WELCOME,
				     .challenges = hello->challenges,
				     .busy = true,
				     .sender = s->self };

	token_make(s, welcome.challenges.responder, &path->remote);
	channel_send_handshake(s, path, &welcome, keyring_find(s->keyring, hello->key_id));
}

/*
 * Anyone can replay a hello, from any address. Replays can take the first BUSY_OFFERED offers, but
 * they evict none, and a copy that arrives first from elsewhere does not stand in for the original.
 */
enum refusal channel_on_hello(struct sessions *s, const struct path *path,
			      const struct handshake *hello)
{
	struct channel *channel = find(s, CHANNEL_OFFERED, path, hello) ?: offer(s, path, hello);
	const struct cluster_key *key;

	if (!channel) {
		send_busy(s, path, hello);
		return REFUSED_NO_ROOM;
	}
	key = keyring_find(s->keyring, channel->key_id);
	if (!key)
		return REFUSED_DUPLICATE;
	send_handshake(s, channel, VINE_TYPE_WELCOME, key);
	return ACCEPTED;
}

struct channel *channel_dialled_for(struct sessions *s, const struct path *path,
				    const struct handshake *welcome)
{
	return find(s, CHANNEL_DIALLED, path, welcome);
}

/* Only the first token is sent at once, or a node that stays busy would be called without pause. */
enum refusal channel_on_busy(struct sessions *s, const struct path *path,
			     const struct handshake *welcome)
{
	struct channel *channel = channel_dialled_for(s, path, welcome);
	bool first;

	if (!channel)
		return REFUSED_DUPLICATE;
	first = sodium_is_zero(channel->challenges.responder, CHALLENGE_BYTES);
	channel->challenges = welcome->challenges;
	if (first) {
		send_handshake(s, channel, VINE_TYPE_HELLO,
			       keyring_find(s->keyring, welcome->key_id));
		channel->tried_us = s->now_us;
	}
	return ACCEPTED;
}

struct channel *channel_on_welcome(struct sessions *s, const struct path *path,
				   const struct handshake *welcome)
{
	struct channel *channel = channel_dialled_for(s, path, welcome);

	if (!channel)
		return NULL;
	channel->challenges = welcome->challenges;
	take_keys(s, channel, path, welcome);
	channel->state = CHANNEL_WELCOMED;
	channel->since_us = channel->heard_us = s->now_us;
	channel->tries = 0;
	return channel;
}

void channel_set_open(struct sessions *s, struct channel *channel)
{
	TAILQ_REMOVE(&s->opening, channel, link);
	channel->state = CHANNEL_OPEN;
}
