// SPDX-License-Identifier: BSD-2-Clause
#include "session/private.h"

#include <sodium.h>
#include <stdlib.h>

#include "datapath/datapath.h"

#define SWEEP_US (500 * MSEC)

/* Silence may mean a lost channel or a new NAT mapping, and a new handshake mends both. */
#define UNANSWERED_US SEC

/* Keeps the stamp offsets true on clocks that drift. */
#define RENEW_US (600 * SEC)

/* How long a channel is accepted after its last use, or after its cluster key is removed. */
#define LINGER_US (5 * SEC)

/* When the table is full, a peer that has been idle for this long makes room. */
#define EVICTABLE_US (2 * SEC)

#define WAITING_MAX_BYTES (16 * KIB)
#define OUTPUT_MAX_BYTES (4 * MIB)

struct peer {
	struct peer_info info;
	struct channel *current; /* what we send on, or NULL */
	u64 used_us;
	u64 dialled_us;
	u64 unanswered_us; /* when we first sent since we last heard, or 0 */

	/* Messages, each after its length. */
	struct encoder output;
	LIST_ENTRY(peer) link;
};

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

static void drop_output(struct peer *peer)
{
	if (peer->output.buf)
		LIST_REMOVE(peer, link);
	free(peer->output.buf);
	peer->output = (struct encoder){ 0 };
}

void sessions_free(struct sessions *s)
{
	struct peer *peer;

	for (size_t i = 0; i < ARRAY_SIZE(s->channels); i++)
		free(s->channels[i]);
	map_for_each(&s->peers, peer) {
		drop_output(peer);
		free(peer);
	}
	map_clear(&s->peers);
	free(s);
}

static void peer_free(struct sessions *s, struct peer *peer)
{
	u64 epoch = peer->info.contact.epoch;

	for (size_t i = 0; i < ARRAY_SIZE(s->channels); i++) {
		if (s->channels[i] && s->channels[i]->them.epoch == epoch)
			channel_free(s, s->channels[i]);
	}
	map_del(&s->peers, epoch);
	if (peer->info.index >= 0) {
		s->ops->peer_changed(s->ctx, epoch);
		s->epochs[peer->info.index] = 0;
		datapath_peer_remove(s->dp, (u16)peer->info.index);
	}
	drop_output(peer);
	free(peer);
}

static bool evict_idlest(struct sessions *s)
{
	struct peer *peer, *idlest = NULL;

	map_for_each(&s->peers, peer) {
		if (!idlest || peer->used_us < idlest->used_us)
			idlest = peer;
	}
	if (!idlest || s->now_us < idlest->used_us + EVICTABLE_US)
		return false;
	peer_free(s, idlest);
	return true;
}

static struct peer *peer_get(struct sessions *s, const struct contact *contact)
{
	struct peer *peer = map_get(&s->peers, contact->epoch);

	if (!peer) {
		if (s->peers.count == VINE_MAX_PEERS && !evict_idlest(s))
			return NULL;
		peer = xcalloc(1, sizeof(*peer));
		peer->info = (struct peer_info){ .contact = *contact, .index = -1 };
		map_put(&s->peers, contact->epoch, peer);
	}
	peer->used_us = s->now_us;
	return peer;
}

static struct contact contact_of(const struct channel *channel)
{
	const struct identity *them = &channel->them;
	bool observed = addr_is_unspecified(&them->advertise);

	return (struct contact){ node_id(them->name), them->epoch,
				 observed ? channel->path.remote : them->advertise };
}

/* Sends on this channel from now on. Fails only when the datapath has no room for the peer. */
static bool use_channel(struct sessions *s, struct peer *peer, struct channel *channel)
{
	struct datapath_peer entry = { .path = channel->path, .link = channel->their_number };
	bool known = peer->info.index >= 0;

	memcpy(entry.name, channel->them.name, sizeof(entry.name));
	memcpy(entry.key, channel->cipher.out.tag_key, sizeof(entry.key));
	if (known)
		datapath_peer_update(s->dp, (u16)peer->info.index, &entry);
	else
		peer->info.index = datapath_peer_add(s->dp, &entry);
	if (peer->info.index < 0)
		return false;
	s->epochs[peer->info.index] = channel->them.epoch;
	/* Data may be on its way by the old channel, however long ago the last message was. */
	if (peer->current)
		peer->current->heard_us = s->now_us;
	peer->current = channel;
	peer->info.contact = contact_of(channel);
	peer->info.leaf = channel->them.leaf;
	peer->info.version = protocol_agree(&s->self.protocol, &channel->them.protocol);
	peer->info.features = s->self.protocol.features & channel->them.protocol.features;
	memcpy(peer->info.name, channel->them.name, sizeof(peer->info.name));
	memcpy(peer->info.site, channel->them.site, sizeof(peer->info.site));
	if (!known)
		s->ops->peer_changed(s->ctx, channel->them.epoch);
	return true;
}

static void hear(struct sessions *s, struct peer *peer, struct channel *channel)
{
	channel->heard_us = peer->info.heard_us = peer->used_us = s->now_us;
	peer->unanswered_us = 0;
}

/* Gives a channel that has just proved itself to its peer, or else frees it. */
static struct peer *attach(struct sessions *s, struct channel *channel)
{
	struct datapath_link link = { .stamp_offset = channel->stamp_offset };
	struct contact contact = contact_of(channel);
	struct peer *peer = peer_get(s, &contact);

	if (!peer || (!peer->current && !use_channel(s, peer, channel))) {
		channel_free(s, channel);
		return NULL;
	}
	link.peer = (u16)peer->info.index;
	memcpy(link.key, channel->cipher.in.tag_key, sizeof(link.key));
	datapath_link_set(s->dp, channel->number, &link);
	if (!peer->info.rtt_us && channel->tried_us)
		peer->info.rtt_us = s->now_us - channel->tried_us;
	hear(s, peer, channel);
	incompatible_on_session(s, channel);
	return peer;
}

static void dial(struct sessions *s, struct peer *peer)
{
	const struct channel *channel = peer->current;

	if (peer->dialled_us && s->now_us < peer->dialled_us + UNANSWERED_US)
		return;
	peer->dialled_us = s->now_us;
	if (!channel_dial(s, channel ? &channel->path.remote : &peer->info.contact.addr,
			  peer->info.contact.epoch))
		s->refusals[REFUSED_NO_ROOM]++;
}

static bool needs_handshake(const struct sessions *s, const struct peer *peer)
{
	/* The other side may be closing an idle channel at this moment. */
	return !peer->current || s->now_us >= peer->info.heard_us + s->idle_us / 4 * 3 ||
	       (peer->unanswered_us && s->now_us >= peer->unanswered_us + UNANSWERED_US);
}

void sessions_send(struct sessions *s, const struct contact *to, const u8 *msg, size_t len,
		   u64 now_us)
{
	struct encoder *output;
	struct peer *peer;

	s->now_us = now_us;
	peer = peer_get(s, to);
	if (peer && needs_handshake(s, peer))
		dial(s, peer);
	if (!peer || peer->output.len > (peer->current ? OUTPUT_MAX_BYTES : WAITING_MAX_BYTES)) {
		s->refusals[REFUSED_NO_ROOM]++;
		return;
	}
	if (!peer->unanswered_us)
		peer->unanswered_us = now_us;

	output = &peer->output;
	if (!output->buf)
		LIST_INSERT_HEAD(&s->with_output, peer, link);
	if (!output->buf || encoder_room(output) < 2 + len) {
		output->size = 2 * output->size + CONTROL_MAX_PLAIN;
		output->buf = xreallocarray(output->buf, output->size, 1);
	}
	put_u16(output, len);
	put_bytes(output, msg, len);
}

static void flush(struct sessions *s, struct peer *peer)
{
	struct decoder d = DECODER(peer->output.buf, peer->output.len);
	const u8 *first = d.next;

	while (d.left) {
		const u8 *message = d.next;

		get_bytes(&d, get_u16(&d));
		if (d.next - first > CONTROL_MAX_PLAIN) {
			channel_send(s, peer->current, first, message - first);
			first = message;
		}
	}
	channel_send(s, peer->current, first, d.next - first);
	drop_output(peer);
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

static enum refusal on_welcome(struct sessions *s, const struct path *path,
			       const struct handshake *welcome)
{
	struct channel *channel = channel_on_welcome(s, path, welcome);
	struct contact contact;
	unsigned int cookie;
	bool greeting;

	if (!channel)
		return REFUSED_DUPLICATE;
	contact = contact_of(channel);
	greeting = channel->greeting;
	cookie = channel->cookie;
	if (contact.epoch == s->self.epoch)
		channel_free(s, channel);
	else if (attach(s, channel))
		channel_retry(s, channel);
	else
		return REFUSED_NO_ROOM;
	if (greeting)
		s->ops->greeted(s->ctx, cookie, &contact);
	return ACCEPTED;
}

static enum refusal on_handshake(struct sessions *s, const struct path *path, const u8 *buf,
				 size_t len)
{
	struct handshake handshake;
	enum refusal refusal = handshake_open(&handshake, buf, len, s->keyring);

	if (refusal)
		return refusal;
	if (!protocol_agree(&s->self.protocol, &handshake.sender.protocol))
		return incompatible_on_handshake(s, path, &handshake);
	if (handshake.type == VINE_TYPE_HELLO)
		return channel_on_hello(s, path, &handshake);
	if (handshake.busy)
		return channel_on_busy(s, path, &handshake);
	return on_welcome(s, path, &handshake);
}

static enum refusal unbundle(struct sessions *s, struct contact from, const u8 *plain, size_t len)
{
	struct decoder d = DECODER(plain, len);

	while (d.left) {
		size_t size = get_u16(&d);
		const u8 *msg = get_bytes(&d, size);

		if (!msg || !size)
			return REFUSED_MALFORMED;
		s->ops->message(s->ctx, &from, msg, size);
	}
	return ACCEPTED;
}

/*
 * Both sides change to a channel when it opens. Should they end up on different ones, as after
 * dialling each other at once, the lower epoch follows the higher.
 */
static void choose_channel(struct sessions *s, struct peer *peer, struct channel *channel)
{
	bool opens = channel->state != CHANNEL_OPEN;
	bool follows = s->self.epoch < channel->them.epoch && !channel->revoked_us;

	if (opens)
		channel_set_open(s, channel);
	if (channel != peer->current && (opens || follows || !peer->current))
		use_channel(s, peer, channel);
}

static enum refusal on_control(struct sessions *s, const struct path *path, const u8 *buf,
			       size_t len)
{
	int number = control_link(buf, len);
	u8 plain[CONTROL_MAX_PLAIN];
	struct channel *channel;
	enum refusal refusal;
	struct peer *peer;
	bool offered;

	if (number < 0)
		return REFUSED_MALFORMED;
	channel = number < VINE_MAX_LINKS ? s->channels[number] : NULL;
	offered = channel && channel->state == CHANNEL_OFFERED;
	if (!channel || channel->state == CHANNEL_DIALLED ||
	    (offered && !addr_equal(&path->remote, &channel->path.remote)))
		return REFUSED_UNKNOWN_LINK;
	refusal = cipher_open(&channel->cipher, plain, buf, len);
	if (refusal)
		return refusal;

	peer = offered ? attach(s, channel) : map_get(&s->peers, channel->them.epoch);
	if (!peer)
		return REFUSED_NO_ROOM;
	/* An empty datagram from the initiator is its proof, and asks for one in return. */
	if (!channel->tried_us && (offered || len == CONTROL_OVERHEAD_BYTES))
		channel_send(s, channel, NULL, 0);
	hear(s, peer, channel);
	choose_channel(s, peer, channel);
	return unbundle(s, peer->info.contact, plain, len - CONTROL_OVERHEAD_BYTES);
}

void sessions_receive(struct sessions *s, const struct path *path, const u8 *buf, size_t len,
		      u64 now_us)
{
	enum refusal refusal = REFUSED_MALFORMED;
	u8 type = len >= 2 ? buf[1] : 0;

	s->now_us = now_us;
	if (type == VINE_TYPE_CONTROL)
		refusal = on_control(s, path, buf, len);
	else if (type == VINE_TYPE_HELLO || type == VINE_TYPE_WELCOME)
		refusal = on_handshake(s, path, buf, len);

	if (refusal && len && buf[0] == VINE_WIRE_RETIRED)
		refusal = REFUSED_VERSION;
	s->refusals[refusal]++;
}

/* A peer that loses its current channel has no keys left for the datapath to use. */
static void close_channel(struct sessions *s, struct channel *channel)
{
	struct peer *peer = map_get(&s->peers, channel->them.epoch);

	if (peer && peer->current == channel) {
		peer_free(s, peer);
		return;
	}
	if (peer && !peer->current)
		drop_output(peer);
	channel_free(s, channel);
}

static void sweep_channel(struct sessions *s, struct channel *channel)
{
	struct peer *peer = map_get(&s->peers, channel->them.epoch);
	bool current;

	/* Also for a handshake under way, or its channel would linger from when it opens. */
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
	struct peer *peer;

	s->sweep_us = s->now_us + SWEEP_US;
	map_for_each(&s->peers, peer) {
		if (s->now_us >= peer->used_us + s->idle_us)
			peer_free(s, peer);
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
		/* This may close others too. Those already retried are not due again. */
		close_channel(s, channel);
		channel = TAILQ_FIRST(&s->opening);
	}
}

u64 sessions_run(struct sessions *s, u64 now_us)
{
	struct peer *next;

	s->now_us = now_us;
	if (now_us >= s->sweep_us)
		sweep(s);
	if (now_us >= s->retry_us)
		retry_handshakes(s);
	for (struct peer *peer = LIST_FIRST(&s->with_output); peer; peer = next) {
		next = LIST_NEXT(peer, link);
		if (!peer->current)
			continue;
		if (s->ops->departing)
			s->ops->departing(s->ctx, peer->info.contact.epoch);
		flush(s, peer);
	}
	return MIN(s->sweep_us, s->retry_us);
}

struct peer_info *sessions_peer(const struct sessions *s, u64 epoch)
{
	struct peer *peer = map_get(&s->peers, epoch);

	return peer ? &peer->info : NULL;
}

u64 sessions_epoch_at(const struct sessions *s, u16 index)
{
	return index < ARRAY_SIZE(s->epochs) ? s->epochs[index] : 0;
}

const u64 *sessions_refusals(const struct sessions *s)
{
	return s->refusals;
}

void sessions_send_to(struct sessions *sessions, u64 epoch, const u8 *msg, size_t len, u64 now_us)
{
	const struct peer_info *peer = sessions_peer(sessions, epoch);

	if (peer)
		sessions_send(sessions, &peer->contact, msg, len, now_us);
}
