// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/jumbo.h"

#include "delivery/pack.h"

/* While probes fail, the time between them doubles from the least to the most. */
#define PROBE_GAP_MIN_US (100 * MSEC)
#define PROBE_GAP_MAX_US (60 * SEC)

size_t jumbo_room(struct jumbo *jumbo, u8 ack_flags)
{
	if (!jumbo->probed || (ack_flags & (ACK_WANTED | ACK_NO_JUMBO)) != ACK_WANTED)
		return 0;
	jumbo->gap_us = jumbo->next_probe_us = 0;
	return jumbo->probed;
}

size_t jumbo_begin_probe(struct delivery *d, const struct stream *s, struct jumbo *jumbo)
{
	size_t payload;

	if (d->now_us < jumbo->next_probe_us)
		return 0;
	jumbo->gap_us = CLAMP(2 * jumbo->gap_us, PROBE_GAP_MIN_US, PROBE_GAP_MAX_US);
	jumbo->next_probe_us = d->now_us + jumbo->gap_us;
	payload = d->ops->largest_payload(d->ctx, s->route, s->id);
	if (payload < SEAL_OVERHEAD_BYTES + PACK_KIND_BYTES + 2 * PACKED_CHUNK_MAX_BYTES)
		jumbo->probed = 0;
	else
		jumbo->probed = MIN(payload - SEAL_OVERHEAD_BYTES, PACK_MAX_BYTES);
	return jumbo->probed;
}
