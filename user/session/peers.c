// SPDX-License-Identifier: BSD-2-Clause
#include "session/peers.h"

#include <stdlib.h>

#include "datapath/datapath.h"
#include "session/incompatible.h"

/* When the table is full, a peer that has been idle for this long makes room. */
#define EVICTABLE_US (2 * SEC)

/* The bounds on one peer's queue, before and after its handshake. */
#define WAITING_MAX_BYTES (16 * KIB)
#define OUTPUT_MAX_BYTES (4 * MIB)

void session_peer_drop_output(struct session_peer *peer)
{
	if (peer->output.buf)
		LIST_REMOVE(peer, link);
	free(peer->output.buf);
	peer->output = (struct encoder){ 0 };
}

void session_peer_free(struct sessions *s, struct session_peer *peer)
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
	session_peer_drop_output(peer);
	free(peer);
}

static bool evict_idlest(struct sessions *s)
{
	struct session_peer *peer, *idlest = NULL;

	map_for_each(&s->peers, peer) {
		if (!idlest || peer->used_us < idlest->used_us)
			idlest = peer;
	}
	if (!idlest || s->now_us < idlest->used_us + EVICTABLE_US)
		return false;
	session_peer_free(s, idlest);
	return true;
}

struct session_peer *session_peer_get(struct sessions *s, const struct contact *contact)
{
	struct session_peer *peer = map_get(&s->peers, contact->epoch);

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

struct peer_info *sessions_peer(const struct sessions *s, u64 epoch)
{
	struct session_peer *peer = map_get(&s->peers, epoch);

	return peer ? &peer->info : NULL;
}

u64 sessions_epoch_at(const struct sessions *s, u16 index)
{
	return index < ARRAY_SIZE(s->epochs) ? s->epochs[index] : 0;
}

bool session_peer_use_channel(struct sessions *s, struct session_peer *peer,
			      struct channel *channel)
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
	/* Keep accepting the old channel for a while, as data may still be on its way there. */
	if (peer->current)
		peer->current->heard_us = s->now_us;
	peer->current = channel;
	peer->info.contact = channel_contact(channel);
	peer->info.leaf = channel->them.leaf;
	peer->info.version = protocol_agree(&s->self.protocol, &channel->them.protocol);
	peer->info.features = s->self.protocol.features & channel->them.protocol.features;
	memcpy(peer->info.name, channel->them.name, sizeof(peer->info.name));
	memcpy(peer->info.site, channel->them.site, sizeof(peer->info.site));
	if (!known)
		s->ops->peer_changed(s->ctx, channel->them.epoch);
	return true;
}

void session_peer_on_heard(struct sessions *s, struct session_peer *peer, struct channel *channel)
{
	channel->heard_us = peer->info.heard_us = peer->used_us = s->now_us;
	peer->unanswered_us = 0;
}

struct session_peer *session_peer_attach(struct sessions *s, struct channel *channel)
{
	struct datapath_link link = { .stamp_offset = channel->stamp_offset };
	struct contact contact = channel_contact(channel);
	struct session_peer *peer = session_peer_get(s, &contact);

	if (!peer || (!peer->current && !session_peer_use_channel(s, peer, channel))) {
		channel_free(s, channel);
		return NULL;
	}
	link.peer = (u16)peer->info.index;
	memcpy(link.key, channel->cipher.in.tag_key, sizeof(link.key));
	datapath_link_set(s->dp, channel->number, &link);
	if (!peer->info.rtt_us && channel->tried_us)
		peer->info.rtt_us = s->now_us - channel->tried_us;
	session_peer_on_heard(s, peer, channel);
	incompatible_on_session(s, channel);
	return peer;
}

bool session_peer_queue(struct sessions *s, struct session_peer *peer, const u8 *msg, size_t len)
{
	struct encoder *output = &peer->output;

	if (output->len > (peer->current ? OUTPUT_MAX_BYTES : WAITING_MAX_BYTES))
		return false;
	if (!output->buf)
		LIST_INSERT_HEAD(&s->with_output, peer, link);
	if (!output->buf || encoder_room(output) < 2 + len) {
		output->size = 2 * output->size + CONTROL_MAX_PLAIN;
		output->buf = xreallocarray(output->buf, output->size, 1);
	}
	put_u16(output, len);
	put_bytes(output, msg, len);
	return true;
}

void session_peer_flush(struct sessions *s, struct session_peer *peer)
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
	session_peer_drop_output(peer);
}
