// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/reach.h"

#include <stdlib.h>

#include "overlay/node.h"

/* Past this, further nodes are written to directly and not watched. */
#define MAX_REMOTES 8192

/* A node that was heard so lately needs no probe. */
#define FRESH_ROUNDS 2
#define PROBE_ROUNDS 0.25
#define MAX_MISSES 3
#define DISTANT_PROBE_ROUNDS 8

/* A distant node that has not answered through others for this long is taken for dead. */
#define ALIVE_ROUNDS (2.5 * DISTANT_PROBE_ROUNDS)

/* How long a node is remembered after it was last watched: any, and one that is distant. */
#define IDLE_ROUNDS 16
#define DISTANT_IDLE_ROUNDS 120

struct remote {
	struct contact contact;
	u64 watched_us;
	u64 heard_us;	/* directly, or 0 */
	u64 relayed_us; /* when it was last heard through others, or 0 */
	u64 probe_us;	/* when the next is due, or NEVER */
	u8 misses;	/* direct probes since the last answer, up to one more than MAX_MISSES */
	bool distant;
	char name[VINE_MAX_NAME + 1]; /* empty until a relayed probe has told it */
	struct waypoints waypoints;
};

static struct remote *remote_find(const struct node *node, u64 epoch)
{
	return node->reach.remotes.count ? map_get(&node->reach.remotes, epoch) : NULL;
}

/* NULL at the bound. */
static struct remote *remote_get(struct node *node, const struct contact *contact)
{
	struct remote *remote = remote_find(node, contact->epoch);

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

static void probe_in(struct node *node, struct remote *remote, double rounds)
{
	remote->probe_us = node->now_us + rounds_us(node, rounds);
	node->reach.timer_us = earlier(node->reach.timer_us, remote->probe_us);
	node->due_us = earlier(node->due_us, remote->probe_us);
}

static void set_distant(struct node *node, struct remote *remote, bool distant)
{
	node->reach.version += remote->distant != distant;
	remote->distant = distant;
}

static bool is_linked_directly(const struct node *node, u64 epoch)
{
	const struct link *link = links_find(&node->links, epoch);

	return link && link->up && !link->tunnel &&
	       !rounds_past(node, link->heard_us, PING_ROUNDS + 1);
}

void reach_watch(struct node *node, const struct contact *contact)
{
	const struct link *link = links_find(&node->links, contact->epoch);
	struct remote *remote;

	if (node->config.leaf || (link && link->leaf) || contact->epoch == node->self.epoch ||
	    is_linked_directly(node, contact->epoch))
		return;
	remote = remote_get(node, contact);
	if (!remote)
		return;
	remote->watched_us = node->now_us;
	if (remote->probe_us == NEVER &&
	    (!remote->heard_us || rounds_past(node, remote->heard_us, FRESH_ROUNDS)))
		probe_in(node, remote, PROBE_ROUNDS);
}

bool reach_is_distant(const struct node *node, u64 epoch)
{
	const struct remote *remote = remote_find(node, epoch);

	return remote && remote->distant;
}

void reach_doubt(struct node *node, const struct contact *contact)
{
	struct remote *remote = remote_get(node, contact);

	if (!remote)
		return;
	remote->watched_us = node->now_us;
	if (remote->probe_us == NEVER)
		probe_in(node, remote, 0);
	set_distant(node, remote, true);
}

void reach_hear(struct node *node, const struct contact *from, bool relayed)
{
	struct remote *remote;

	/* The sender cannot reach this node, or does not hear it, so answers are relayed too. */
	if (relayed && !reach_is_distant(node, from->epoch))
		reach_doubt(node, from);
	remote = remote_find(node, from->epoch);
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
	struct remote *remote = remote_find(node, epoch);

	if (!remote)
		return;
	set_distant(node, remote, false);
	remote->misses = 0;
	remote->probe_us = NEVER;
}

void reach_set_waypoints(struct node *node, const struct contact *contact,
			 const struct waypoints *waypoints)
{
	struct remote *remote = remote_get(node, contact);

	if (!remote)
		return;
	remote->watched_us = node->now_us;
	remote->waypoints = *waypoints;
}

const struct waypoints *reach_waypoints(const struct node *node, u64 epoch)
{
	const struct remote *remote = remote_find(node, epoch);

	return remote && remote->waypoints.first.epoch ? &remote->waypoints : NULL;
}

/* A probe and its answer go the same way. A relayed one shows that a silent node is alive. */
static void send_probe(struct node *node, const struct contact *to, bool answer, bool relayed)
{
	MESSAGE(msg, MSG_PROBE);

	put_u8(&msg, answer);
	put_string(&msg, relayed ? node->config.name : "");
	if (relayed)
		relay_send(node, to, &msg);
	else
		node_send_direct(node, to, &msg);
}

bool reach_receive_probe(struct node *node, const struct contact *from, struct decoder *d)
{
	struct remote *remote = remote_find(node, from->epoch);
	char name[VINE_MAX_NAME + 1];
	u8 answer = get_u8(d);

	get_string(d, name, sizeof(name));
	if (d->bad || answer > 1)
		return false;
	if (remote && node->relayed)
		memcpy(remote->name, name, sizeof(name));
	if (!answer) {
		send_probe(node, from, true, node->relayed);

		/* One direction works again, so the other is worth a try. */
		if (!node->relayed && remote && remote->distant)
			send_probe(node, from, false, false);
	} else if (!node->relayed) {
		reach_confirm(node, from->epoch);
		links_end_tunnel(node, from->epoch);
	}
	return true;
}

static void probe(struct node *node, struct remote *remote)
{
	bool failed = remote->misses >= MAX_MISSES;

	send_probe(node, &remote->contact, false, false);
	if (failed) {
		set_distant(node, remote, true);
		send_probe(node, &remote->contact, false, true);
	}
	remote->misses += remote->misses <= MAX_MISSES;
	probe_in(node, remote, failed ? DISTANT_PROBE_ROUNDS : PROBE_ROUNDS);
}

static bool is_unreachable(const struct node *node, const struct remote *remote)
{
	return remote->misses > MAX_MISSES && remote->relayed_us &&
	       !rounds_past(node, remote->relayed_us, ALIVE_ROUNDS);
}

size_t reach_list(const struct node *node, struct overlay_distant *nodes, size_t max)
{
	const struct remote *remote;
	size_t n = 0;

	map_for_each(&node->reach.remotes, remote) {
		if (!is_unreachable(node, remote))
			continue;
		if (n < max) {
			nodes[n].contact = remote->contact;
			memcpy(nodes[n].name, remote->name, sizeof(remote->name));
		}
		n++;
	}
	return n;
}

/* Where one node is out of reach others will be, and an operator wants all their names. */
static void check_next_sample(struct node *node)
{
	const struct sampling *sampling = &node->sampling;

	if (sampling->n_view)
		reach_watch(node,
			    &sampling->view[node->reach.next_sample++ % sampling->n_view].contact);
}

void reach_run(struct node *node, bool new_round)
{
	struct reach *reach = &node->reach;
	bool any_unreachable = false;
	struct remote *remote;

	if (!new_round && node->now_us < reach->timer_us)
		return;
	reach->timer_us = NEVER;
	map_for_each(&reach->remotes, remote) {
		bool unreachable = is_unreachable(node, remote);

		if (rounds_past(node, remote->watched_us,
				unreachable ? DISTANT_IDLE_ROUNDS : IDLE_ROUNDS)) {
			set_distant(node, remote, false);
			free(map_del(&reach->remotes, remote->contact.epoch));
			continue;
		}
		if (node->now_us >= remote->probe_us)
			probe(node, remote);
		reach->timer_us = earlier(reach->timer_us, remote->probe_us);
		any_unreachable |= unreachable;
	}
	if (new_round && any_unreachable)
		check_next_sample(node);
}

void reach_free(struct node *node)
{
	map_free_values(&node->reach.remotes);
}
