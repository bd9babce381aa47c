// SPDX-License-Identifier: BSD-2-Clause
#include "session/channel.h"

#include <sodium.h>
#include <stdlib.h>

#include "base/clock.h"
#include "datapath/datapath.h"
#include "session/token.h"

/* Handshakes under way in each direction. */
#define MAX_DIALLED 128
#define MAX_HALF_OPEN 128

/* With this many half-open channels, a hello needs a token to show that it is not a replay. */
#define BUSY_HALF_OPEN (MAX_HALF_OPEN / 2)

#define RETRY_STEP_US (50 * MSEC) /* the nth try comes n steps after the one before */
#define HANDSHAKE_US (3 * SEC)

/* After this many hellos go unanswered, a join node is also asked in version 1's format. */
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

void channel_send_inquiry(struct sessions *s, const struct path *path, bool retired,
			  const struct cluster_key *key)
{
	struct handshake hello = handshake_inquiry(retired ? RETIRED_PROTOCOL : s->self.protocol);

	token_make(s, hello.challenges.initiator, &path->remote);
	channel_send_handshake(s, path, &hello, key);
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
	/* Try each key in turn, as the other side may not have our first key yet. */
	size_t n_keys = s->keyring->n_keys;
	const struct cluster_key *key = &s->keyring->keys[channel->tries % n_keys];

	send_handshake(s, channel, VINE_TYPE_HELLO, key);

	/* Version 1 ignores our hellos, so send it one inquiry with each key. */
	if (channel->greeting && channel->tries >= TRIES_BEFORE_INQUIRY &&
	    channel->tries < TRIES_BEFORE_INQUIRY + n_keys)
		channel_send_inquiry(s, &channel->path, true, key);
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
	if (channel->state != CHANNEL_HALF_OPEN) {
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
static struct channel *accept_hello(struct sessions *s, const struct path *path,
				    const struct handshake *hello)
{
	struct channel *channel, *oldest = NULL;
	size_t n = 0;

	TAILQ_FOREACH(channel, &s->opening, link) {
		if (channel->state == CHANNEL_HALF_OPEN && !n++)
			oldest = channel;
	}
	if (n >= BUSY_HALF_OPEN && !token_is_fresh(s, hello->challenges.responder, &path->remote))
		return NULL;
	if (n >= MAX_HALF_OPEN) {
		channel_free(s, oldest);
		s->refusals[REFUSED_NO_ROOM]++;
	}
	channel = channel_new(s, CHANNEL_HALF_OPEN);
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
 * Anyone can replay a hello, from any address. Replays can fill BUSY_HALF_OPEN channels, but cannot
 * evict any. Channels are found by address too, so a copy that arrives first from elsewhere does
 * not block the original.
 */
enum refusal channel_on_hello(struct sessions *s, const struct path *path,
			      const struct handshake *hello)
{
	struct channel *channel =
		find(s, CHANNEL_HALF_OPEN, path, hello) ?: accept_hello(s, path, hello);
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

/*
 * Only the first token is answered at once. Later ones wait for the retry timer, or we would
 * exchange datagrams without pause with a node that stays busy.
 */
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

struct contact channel_contact(const struct channel *channel)
{
	const struct identity *them = &channel->them;
	bool observed = addr_is_unspecified(&them->advertise);

	return (struct contact){ node_id(them->name), them->epoch,
				 observed ? channel->path.remote : them->advertise };
}
