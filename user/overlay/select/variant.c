// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/variant.h"

#include "overlay/select/cover.h"
#include "overlay/select/routing.h"
#include "overlay/select/state.h"

static bool gains_more(u8 gain, u32 bandwidth_mbit __attribute__((unused)), unsigned int priority)
{
	return gain >= social_outbid(priority);
}

static bool has_value(const struct select *s, const struct social_link *social)
{
	return social_value(s, social);
}

const struct select_variant variant_daemon = {
	.advises = true,
	.pick_links = cover_pick,
	.priority = social_value,
	.outbids = gains_more,
	.is_useful = has_value,
	.route_far = routing_by_lookahead,
};
