// SPDX-License-Identifier: BSD-2-Clause
/* Handles the handshakes and control datagrams that arrive: sessions_receive() of sessions.h. */
#include "session/incompatible.h"
#include "session/peers.h"

static enum refusal on_welcome(struct sessions *s, const struct path *path,
			       const struct handshake *welcome)
{
	struct channel *channel = channel_on_welcome(s, path, welcome);
	struct contact contact;
	unsigned int cookie;
	bool greeting;

	if (!channel)
		return REFUSED_DUPLICATE;
	contact = channel_contact(channel);
	greeting = channel->greeting;
	cookie = channel->cookie;
	if (contact.epoch == s->self.epoch)
		channel_free(s, channel);
	else if (session_peer_attach(s, channel))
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

static enum refusal deliver_messages(struct sessions *s, struct contact from, const u8 *plain,
				     size_t len)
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
 * Both sides change to a channel when it opens. If they end up on different ones, as after dialling
 * each other at once, the node with the lower epoch follows the other's choice.
 */
static void choose_channel(struct sessions *s, struct session_peer *peer, struct channel *channel)
{
	bool opens = channel->state != CHANNEL_OPEN;
	bool follows = s->self.epoch < channel->them.epoch && !channel->revoked_us;

	if (opens)
		channel_set_open(s, channel);
	if (channel != peer->current && (opens || follows || !peer->current))
		session_peer_use_channel(s, peer, channel);
}

static enum refusal on_control(struct sessions *s, const struct path *path, const u8 *buf,
			       size_t len)
{
	int number = control_link(buf, len);
	u8 plain[CONTROL_MAX_PLAIN];
	struct channel *channel;
	enum refusal refusal;
	struct session_peer *peer;
	bool half_open;

	if (number < 0)
		return REFUSED_MALFORMED;
	channel = number < VINE_MAX_LINKS ? s->channels[number] : NULL;
	half_open = channel && channel->state == CHANNEL_HALF_OPEN;
	if (!channel || channel->state == CHANNEL_DIALLED ||
	    (half_open && !addr_equal(&path->remote, &channel->path.remote)))
		return REFUSED_UNKNOWN_LINK;
	refusal = cipher_open(&channel->cipher, plain, buf, len);
	if (refusal)
		return refusal;

	peer = half_open ? session_peer_attach(s, channel)
			 : map_get(&s->peers, channel->them.epoch);
	if (!peer)
		return REFUSED_NO_ROOM;
	/*
	 * As the responder, acknowledge the initiator's proof: its first datagram, or an empty one.
	 */
	if (!channel->tried_us && (half_open || len == CONTROL_OVERHEAD_BYTES))
		channel_send(s, channel, NULL, 0);
	session_peer_on_heard(s, peer, channel);
	choose_channel(s, peer, channel);
	return deliver_messages(s, peer->info.contact, plain, len - CONTROL_OVERHEAD_BYTES);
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
