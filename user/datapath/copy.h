/* SPDX-License-Identifier: BSD-2-Clause */
/* Queues one peer's copy of a datagram on the daemon's socket. */
#ifndef DATAPATH_COPY_H
#define DATAPATH_COPY_H

#include <endian.h>
#include <sodium.h>

#include "datapath/state.h"

/* Puts the peer's link number and tag in the header. Returns 1, or 0 if the peer is gone. */
static inline unsigned int copy_to(struct datapath *dp, u16 index, struct vine_data_hdr *hdr,
				   const u8 *payload)
{
	const struct vine_peer *peer = &dp->peers[index];
	size_t len = be16toh(hdr->len);
	u8 *out;

	if (!peer->in_use)
		return 0;
	hdr->link = htobe16(peer->link);
	crypto_shorthash(hdr->tag, (const u8 *)hdr, VINE_TAGGED_BYTES, peer->key.bytes);
	out = udp_queue(&dp->udp, &dp->peer_specs[index].path, index,
			hdr->type == VINE_TYPE_DATA ? hdr->stream : 0, sizeof(*hdr) + len);
	memcpy(out, hdr, sizeof(*hdr));
	if (len)
		memcpy(out + sizeof(*hdr), payload, len);
	return 1;
}

#endif
