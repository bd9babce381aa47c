// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/pack.h"

#include "delivery/outbox.h"

void pack_init(struct pack *pack, size_t room, bool by_aes)
{
	pack->room = room;
	pack->by_aes = by_aes;
	pack->n_chunks = 0;
	pack->len = PACK_KIND_BYTES;
}

static void append_chunk(struct delivery *d, struct stream *s, struct pack *pack)
{
	u8 *at = pack->plain + pack->len;
	struct encoder e = ENCODER(at + PACK_LENGTH_BYTES, PLAIN_MAX_BYTES);

	put_chunk(&e, outbox_take(d, s), &s->origin, stream_age(d, s));
	put_u16(&ENCODER(at, PACK_LENGTH_BYTES), (u16)e.len);
	pack->len += PACK_LENGTH_BYTES + e.len;
	pack->n_chunks++;
}

/* The data header gets the last chunk's number, from which an in-band poll's head is derived. */
static void send_pack(struct delivery *d, struct stream *s, struct pack *pack, enum plain_kind kind,
		      u8 flags)
{
	struct datagram datagram = {
		.route = s->route, .stream = s->id, .seq = (u32)s->outbox->sent - 1, .flags = flags
	};
	bool bare = kind == PLAIN_PACK && pack->n_chunks == 1;
	size_t start = bare ? PACK_KIND_BYTES + PACK_LENGTH_BYTES : 0;
	u8 sealed[PACK_MAX_BYTES + SEAL_OVERHEAD_BYTES];

	pack->plain[0] = kind;
	(pack->by_aes ? seal_aes : seal)(&d->sealer, &datagram, sealed, pack->plain + start,
					 pack->len - start);
	d->ops->publish(d->ctx, &datagram);
	pack_init(pack, pack->room, pack->by_aes);
}

void pack_add(struct delivery *d, struct stream *s, struct pack *pack, u8 flags)
{
	append_chunk(d, s, pack);
	if (!(flags & VINE_FLAG_MORE) || pack->len + PACKED_CHUNK_MAX_BYTES > pack->room ||
	    pack->n_chunks == PACK_MAX_CHUNKS)
		send_pack(d, s, pack, PLAIN_PACK, flags);
}

void pack_send_probe(struct delivery *d, struct stream *s, struct pack *pack, size_t len)
{
	append_chunk(d, s, pack);
	memset(pack->plain + pack->len, 0, len - pack->len);
	pack->len = len;
	send_pack(d, s, pack, PLAIN_PROBE, VINE_FLAG_MORE);
}

static bool take_chunk(struct unpacked *unpacked, const u8 *bytes, size_t len)
{
	return bytes && unpacked->n_chunks < PACK_MAX_CHUNKS &&
	       chunk_decode(bytes, len, &unpacked->chunks[unpacked->n_chunks++], &unpacked->origin,
			    &unpacked->age);
}

bool pack_decode(const u8 *plain, size_t len, struct unpacked *unpacked)
{
	struct decoder d = DECODER(plain, len);
	u8 kind = get_u8(&d);

	unpacked->n_chunks = 0;
	unpacked->probe = kind == PLAIN_PROBE;
	if (kind != PLAIN_PACK && kind != PLAIN_PROBE)
		return take_chunk(unpacked, plain, len);
	do {
		size_t chunk_len = get_u16(&d);

		if (!take_chunk(unpacked, get_bytes(&d, chunk_len), chunk_len))
			return false;
	} while (d.left && !unpacked->probe);
	return true;
}
