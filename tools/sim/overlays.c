// SPDX-License-Identifier: BSD-2-Clause
#include "sim/overlays.h"

#include "base/text.h"
#include "overlay/vitis/rules.h"
#include "sim/select_paper/paper.h"
#include "sim/tman.h"

/* Every event takes every link of a cluster (section III-C), and d is 5 (section IV-A). */
static void flood_clusters(struct vitis_rules *rules)
{
	rules->member_use = HOP_TREE;
	rules->gateway_hops = 5;
	rules->chain_factor = 1;

	/* Depth costs a flood nothing, and a change of it is news for the whole cluster. */
	rules->parent_slack_hops = 1;
}

static void as_published(struct vitis_rules *rules)
{
	flood_clusters(rules);
	rules->friends_round = tman_round;
	rules->stop_ratio = 0;
	rules->relays_serve_members = false;
	rules->mutes_paths = false;
}

/* Every subscriber looks up the rendezvous node, as in Scribe. */
static void as_rvr(struct vitis_rules *rules)
{
	as_published(rules);
	rules->clusters = false;
}

/* The paper bounds only the links that a node chooses. */
#define PAPERS_LINKS .small_world_links = 1, .inbound_tables = OVERLAY_MAX_TABLE

static const struct sim_overlay overlays[] = {
	{ .name = "vitis", .prunes = true, .acknowledges = true },
	{ .name = "vitis-paper",
	  .rules = { PAPERS_LINKS, .tune_vitis = as_published },
	  .restless = true },
	{ .name = "rvr", .rules = { PAPERS_LINKS, .tune_vitis = as_rvr }, .no_friends = true },
	{ .name = "opt",
	  .rules = { .small_world_links = 1,
		     .inbound_tables = 1,
		     .tune_vitis = flood_clusters,
		     .no_relays = true } },
	{ .name = "opt-unbounded", .unbounded = true },
	{ .name = "select", .feeds = true, .acknowledges = true },
	{ .name = "select-paper",
	  .rules = { .select = &variant_paper },
	  .feeds = true,
	  .restless = true },
	{ .name = "gosskip", .filters = true },
	{ .name = "symphony", .baseline = BASELINE_SYMPHONY },
	{ .name = "bayeux", .baseline = BASELINE_BAYEUX },
	{ .name = "omen", .baseline = BASELINE_OMEN },
	{ .name = "gossipsub", .baseline = BASELINE_GOSSIPSUB },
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
