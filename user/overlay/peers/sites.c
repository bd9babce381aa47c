// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/sites.h"

#include "overlay/peers/node.h"

/* Set in the label of a site that has a name. */
#define NAMED ((u32)1 << 31)

/* Round trips within a site, and between two. Those in between decide nothing. */
#define NEAR_US (4 * MSEC)
#define FAR_US (16 * MSEC)

/* A busy host makes any link look far once, so that takes several measurements in a row. */
#define FAR_SAMPLES 3

/* A node starts a label only with so many near neighbours: one pair is no site. */
#define FOUNDING_LINKS 2

/*
 * A node counts as slow once one neighbour in SLOW_SHARE has SLOW_FACTOR times its bandwidth, and
 * until no neighbour has.
 */
#define SLOW_SHARE 4
#define SLOW_FACTOR 16

void sites_init(struct node *node)
{
	if (node->config.site[0])
		node->sites.label = (u32)node_id(node->config.site) | NAMED;
}

enum hop_class link_class(const struct node *node, const struct link *link)
{
	if (link->slow)
		return HOP_SLOW;
	return link_is_local(node, link) ? HOP_LOCAL : HOP_FOREIGN;
}

struct link *sites_next_hop(const struct node *node, u64 target)
{
	u64 own = ring_distance(node->self.id, target), least = 0;
	enum hop_class best_class = HOP_SLOW;
	struct link *link, *best = NULL;

	links_for_each(&node->links, link) {
		u64 distance = ring_distance(link->contact.id, target);
		enum hop_class class = link_class(node, link);

		if (distance >= own || !link_is_usable(link))
			continue;
		if (!best || class < best_class ||
		    (class == best_class && link_is_nearer(link, distance, best, least))) {
			best = link;
			best_class = class;
			least = distance;
		}
	}
	return best;
}

static void reclassify(struct node *node, struct link *link)
{
	node->links.changed = node->links.regrouped = true;
	node_wake(node);
	if (link->up)
		node->links.user->regroup(node, link);
}

/* This node's own label or speed has changed. */
static void announce(struct node *node)
{
	struct link *link;

	links_for_each(&node->links, link) {
		reclassify(node, link);
		link_owe(node, link, OWE_BEAT);
	}
}

void sites_hear(struct node *node, struct link *link, u32 label, bool slow)
{
	if (label == link->site && slow == link->slow)
		return;
	link->site = label;
	link->slow = slow;
	reclassify(node, link);
}

static bool goes_by_rtt(const struct node *node, const struct link *link)
{
	return !((node->sites.label | link->site) & NAMED) && !link->tunnel && !link->leaf &&
	       !node->config.leaf && !node->config.rules.round_trips_ignored;
}

/* Nodes that are near each other agree on a label by each taking the lowest that it sees. */
static bool has_better_label(const struct node *node, const struct link *link)
{
	return link->site && (!node->sites.label || link->site < node->sites.label);
}

static bool may_found_site(const struct node *node)
{
	unsigned int near = 0, far = 0;
	const struct link *link;

	if (node->sites.label)
		return false;
	links_for_each(&node->links, link) {
		near += link->near;
		far += link->far_samples == FAR_SAMPLES;
	}
	return far && near >= FOUNDING_LINKS;
}

/* A link that was near once may not be so now, so only a fresh measurement changes the label. */
bool sites_need_rtt(const struct node *node, const struct link *link)
{
	if (!goes_by_rtt(node, link))
		return false;
	if (link->near)
		return has_better_label(node, link) || may_found_site(node);
	return link->far_samples && link->far_samples < FAR_SAMPLES;
}

void sites_measure(struct node *node, struct link *link, u64 rtt_us)
{
	if (!goes_by_rtt(node, link))
		return;
	link->near = rtt_us < NEAR_US;
	link->far_samples = rtt_us < FAR_US ? 0 : MIN(link->far_samples + 1, FAR_SAMPLES);
	if (!link->near)
		return;
	if (has_better_label(node, link))
		node->sites.label = link->site;
	else if (may_found_site(node))
		node->sites.label = 1 + (u32)rng_below(&node->rng, NAMED - 1);
	else
		return;
	announce(node);
}

void sites_update(struct node *node)
{
	u64 fast_mbit = (u64)node->config.bandwidth_mbit * SLOW_FACTOR;
	struct sites *sites = &node->sites, before = *sites;
	unsigned int n_links = 0, faster = 0;
	const struct link *link;

	sites->several = sites->mixed = false;
	links_for_each(&node->links, link) {
		if (!link->up || link->leaf)
			continue;
		n_links++;
		faster += fast_mbit && link->bandwidth_mbit >= fast_mbit;
		sites->several |= !link_is_local(node, link);
		sites->mixed |= link_class(node, link) != HOP_LOCAL;
	}
	sites->slow = faster && (sites->slow || faster * SLOW_SHARE >= n_links);
	node->links.regrouped |= sites->mixed != before.mixed || sites->several != before.several;
	if (sites->slow != before.slow)
		announce(node);
}
