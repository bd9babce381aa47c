// SPDX-License-Identifier: BSD-2-Clause
#include "sim/overlays.h"

#include "base/text.h"

#define AS_PUBLISHED                                                           \
	.small_world_links = 1, .similar_friends = true, .full_lookups = true, \
	.unpruned_paths = true, .uncapped_inbound = true, .flooding = true

static const struct sim_overlay overlays[] = {
	{ .name = "vitis", .prunes = true },
	{ .name = "vitis-paper", .rules = { AS_PUBLISHED } },
	{ .name = "rvr", .rules = { AS_PUBLISHED, .no_clusters = true }, .no_friends = true },
	{ .name = "opt",
	  .rules = { .small_world_links = 1,
		     .uncapped_inbound = true,
		     .flooding = true,
		     .no_relays = true } },
	{ .name = "opt-unbounded", .unbounded = true },
	{ .name = "select", .feeds = true },
	{ .name = "select-paper", .rules = { .select_paper = true }, .feeds = true },
	{ .name = "gosskip", .filters = true },
	{ .name = "symphony", .baseline = BASELINE_SYMPHONY },
	{ .name = "bayeux", .baseline = BASELINE_BAYEUX },
};

const struct sim_overlay *sim_overlay_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(overlays); i++) {
		if (text_same_word(name, overlays[i].name))
			return &overlays[i];
	}
	return NULL;
}

const char *sim_overlay_nearest(const char *name)
{
	const char *names[ARRAY_SIZE(overlays)];

	for (size_t i = 0; i < ARRAY_SIZE(overlays); i++)
		names[i] = overlays[i].name;
	return text_nearest(name, names, ARRAY_SIZE(overlays));
}
