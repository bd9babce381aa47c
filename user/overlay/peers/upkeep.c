// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/upkeep.h"

#include "overlay/peers/admission.h"
#include "overlay/peers/channel.h"
#include "overlay/peers/node.h"

#define OPEN_ROUNDS 4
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

/* Returns when to look again. */
static u64 chase(struct node *node, struct link *link)
{
	double patience = link->replaced ? PING_ROUNDS + 0.5 : SUSPECT_ROUNDS;
	double quiet = PING_ROUNDS + !(link->replaced || link_is_ring(link));

	if (link->up && !rounds_past(node, link->heard_us, quiet))
		return link->heard_us + rounds_us(node, quiet);
	if (link->up && !link->suspect && rounds_past(node, link->heard_us, patience)) {
		node_trace(node, &link->contact, "silent, so routes go round it");
		link->suspect = true;
		node->links.changed = node->links.rerouted = true;
	}
	if (!link->up && !link->tunnel && link->wants & WANT_RING && link_is_late(node, link)) {
		link_make_tunnel(node, link);
		reach_doubt(node, &link->contact);
	}
	if (!rounds_past(node, link->ping_us, 0.25))
		return link->ping_us + rounds_us(node, 0.25);
	link_owe(node, link, OWE_PING);
	return node->now_us + rounds_us(node, 0.25);
}

void links_expire(struct node *node)
{
	u64 next_us = NEVER;
	struct link *link;

	links_for_each(&node->links, link) {
		if (link->up ? rounds_past(node, link->heard_us, DEAD_ROUNDS)
			     : rounds_past(node, link->since_us, OPEN_ROUNDS)) {
			node_trace(node, &link->contact, "given up for silence");
			give_up(node, link);
		} else if (has_retired(node, link)) {
			link_close(node, link, CLOSE_UNKNOWN);
		} else {
			u64 chase_us = chase(node, link);
			u64 resend_us = channel_expire(node, link);

			next_us = MIN(next_us, MIN(chase_us, resend_us));
		}
	}
	node->links.timer_us = next_us;
}

void links_excuse(struct node *node, u64 paused_us)
{
	struct link *link;

	links_for_each(&node->links, link)
		link->heard_us = MIN(node->now_us, link->heard_us + paused_us);
}
