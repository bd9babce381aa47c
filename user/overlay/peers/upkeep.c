// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/upkeep.h"

#include "overlay/peers/admission.h"
#include "overlay/peers/channel.h"
#include "overlay/peers/node.h"

#define OPEN_ROUNDS 4

/* A run that has a successor under its name is most likely dead, so it is suspected sooner. */
#define REPLACED_ROUNDS 1.75

#define RETIRE_MIN_ROUNDS 1
#define RETIRE_MAX_ROUNDS 24

static bool has_retired(struct node *node, const struct link *link)
{
	if (!link->retiring || !rounds_past(node, link->retiring_us, RETIRE_MIN_ROUNDS))
		return false;
	return !link->up || rounds_past(node, link->retiring_us, RETIRE_MAX_ROUNDS) ||
	       !link_is_in_use(node, link);
}

static void give_up(struct node *node, struct link *link)
{
	if (link->up) {
		node->stats.links_lost++;
		node->events->silent(node, link->contact.epoch);
		if (!link->leaf && !link->replaced)
			sampling_remember(node, &link->contact);
	}
	links_hold_down(node, link->contact.epoch, true);
	link_close(node, link, CLOSE_UNKNOWN);
}

static double beat_rounds(const struct link *link)
{
	return link->replaced || link_is_ring(link) ? 1 : 2;
}

/* Pings the link if it is quiet or still opening. Returns when to look again. */
static u64 chase(struct node *node, struct link *link)
{
	double patience = link->replaced ? REPLACED_ROUNDS : SUSPECT_ROUNDS;
	u64 due_us;

	if (liveness_needs_ping(node, &link->liveness, link->up ? beat_rounds(link) : 0, &due_us))
		link_owe(node, link, OWE_PING);
	if (link->up && !link->suspect &&
	    liveness_is_silent(&link->liveness, beat_rounds(link), patience)) {
		node_trace(node, &link->contact, "silent, so routes go round it");
		link->suspect = true;
		node->links.changed = node->links.rerouted = true;
	}
	if (!link->up && !link->tunnel && link->wants & WANT_RING && link_is_late(node, link)) {
		link_make_tunnel(node, link);
		reach_doubt(node, &link->contact);
	}
	return due_us;
}

static bool is_dead(const struct node *node, const struct link *link)
{
	return link->up ? liveness_is_silent(&link->liveness, beat_rounds(link), DEAD_ROUNDS)
			: rounds_past(node, link->since_us, OPEN_ROUNDS);
}

void links_expire(struct node *node)
{
	u64 next_us = NEVER;
	struct link *link;

	links_for_each(&node->links, link) {
		u64 chase_us = chase(node, link);

		if (is_dead(node, link)) {
			node_trace(node, &link->contact, "given up for silence");
			give_up(node, link);
		} else if (has_retired(node, link)) {
			link_close(node, link, CLOSE_UNKNOWN);
		} else {
			next_us = earlier(next_us, earlier(chase_us, channel_expire(node, link)));
		}
	}
	node->links.timer_us = next_us;
}
