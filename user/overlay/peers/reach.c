// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/reach.h"

#include <stdlib.h>

#include "overlay/peers/node.h"

/* Past this, further nodes are written to directly and not watched. */
#define MAX_REMOTES 8192

/* A node that was heard so lately needs no probe. */
#define FRESH_ROUNDS 2

struct remote *reach_find(const struct node *node, u64 epoch)
{
	return node->reach.remotes.count ? map_get(&node->reach.remotes, epoch) : NULL;
}

/* NULL at the bound. */
static struct remote *find_or_add(struct node *node, const struct contact *contact)
{
	struct remote *remote = reach_find(node, contact->epoch);

	if (remote)
		return remote;
	if (node->reach.remotes.count == MAX_REMOTES) {
		node->stats.relays_refused++;
		return NULL;
	}
	remote = xcalloc(1, sizeof(*remote));
	remote->contact = *contact;
	remote->watched_us = node->now_us;
	remote->probe_us = NEVER;
	map_put(&node->reach.remotes, contact->epoch, remote);
	return remote;
}

void reach_probe_in(struct node *node, struct remote *remote, double rounds)
{
	remote->probe_us = node->now_us + rounds_us(node, rounds);
	node->reach.timer_us = earlier(node->reach.timer_us, remote->probe_us);
	node->due_us = earlier(node->due_us, remote->probe_us);
}

void reach_set_distant(struct node *node, struct remote *remote, bool distant)
{
	node->reach.version += remote->distant != distant;
	remote->distant = distant;
}

static bool is_linked_directly(const struct node *node, u64 epoch)
{
	const struct link *link = links_find(&node->links, epoch);

	return link && link->up && !link->tunnel &&
	       !rounds_past(node, link->liveness.heard_us, 2 + PING_ROUNDS);
}

void reach_watch(struct node *node, const struct contact *contact)
{
	const struct link *link = links_find(&node->links, contact->epoch);
	struct remote *remote;

	if (node->config.leaf || (link && link->leaf) || contact->epoch == node->self.epoch ||
	    is_linked_directly(node, contact->epoch))
		return;
	remote = find_or_add(node, contact);
	if (!remote)
		return;
	remote->watched_us = node->now_us;
	if (remote->probe_us == NEVER &&
	    (!remote->heard_us || rounds_past(node, remote->heard_us, FRESH_ROUNDS)))
		reach_probe_in(node, remote, REACH_PROBE_ROUNDS);
}

bool reach_is_distant(const struct node *node, u64 epoch)
{
	const struct remote *remote = reach_find(node, epoch);

	return remote && remote->distant;
}

void reach_doubt(struct node *node, const struct contact *contact)
{
	struct remote *remote = find_or_add(node, contact);

	if (!remote)
		return;
	remote->watched_us = node->now_us;
	if (remote->probe_us == NEVER)
		reach_probe_in(node, remote, 0);
	reach_set_distant(node, remote, true);
}

void reach_hear(struct node *node, const struct contact *from, bool relayed)
{
	struct remote *remote;

	/* A relayed message shows that one direction is broken, so answers are relayed too. */
	if (relayed && !reach_is_distant(node, from->epoch))
		reach_doubt(node, from);
	remote = reach_find(node, from->epoch);
	if (!remote)
		return;
	*(relayed ? &remote->relayed_us : &remote->heard_us) = node->now_us;
	if (!relayed && !remote->distant) {
		remote->misses = 0;
		remote->probe_us = NEVER;
	}
}

void reach_confirm(struct node *node, u64 epoch)
{
	struct remote *remote = reach_find(node, epoch);

	if (!remote)
		return;
	reach_set_distant(node, remote, false);
	remote->misses = 0;
	remote->probe_us = NEVER;
}

void reach_set_waypoints(struct node *node, const struct contact *contact,
			 const struct waypoints *waypoints)
{
	struct remote *remote = find_or_add(node, contact);

	if (!remote)
		return;
	remote->watched_us = node->now_us;
	remote->waypoints = *waypoints;
}

const struct waypoints *reach_waypoints(const struct node *node, u64 epoch)
{
	const struct remote *remote = reach_find(node, epoch);

	return remote && remote->waypoints.first.epoch ? &remote->waypoints : NULL;
}

void reach_free(struct node *node)
{
	map_free_values(&node->reach.remotes);
}
