// SPDX-License-Identifier: BSD-2-Clause
#include "sim/select_paper/paper.h"

#include "overlay/select/buckets.h"
#include "overlay/select/routing.h"
#include "overlay/select/state.h"
#include "sim/select_paper/position.h"

/* Section III-D: a full node drops its slowest incoming link for a faster one. */
static unsigned int bandwidth_of(const struct select *s, const struct social_link *social)
{
	const struct link *link = social_peer_link(s, social);

	return link ? link->bandwidth_mbit : social->worth;
}

static bool is_faster(u8 gain __attribute__((unused)), u32 bandwidth_mbit, unsigned int priority)
{
	return bandwidth_mbit > priority;
}

static bool leads_to_friend(const struct select *s, const struct social_link *social)
{
	return friend_find(s, social->id);
}

/* Section III-E: beyond the lookahead set, each node takes the neighbour nearest by position. */
static struct feed_hop route_by_position(const struct select *s, const struct friend *owner)
{
	struct routing_mode mode = { (u32)(owner->lookahead.position >> 32), BY_POSITION };

	return routing_onward(s, owner->contact.id, mode);
}

const struct select_variant variant_paper = {
	.positions = &paper_positions,
	.pick_links = buckets_pick,
	.priority = bandwidth_of,
	.outbids = is_faster,
	.is_useful = leads_to_friend,
	.route_far = route_by_position,
};
