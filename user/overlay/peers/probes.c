// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/probes.h"

#include <stdlib.h>

#include "overlay/peers/admission.h"
#include "overlay/peers/node.h"

#define MAX_MISSES 3 /* direct probes before a node counts as distant */
#define DISTANT_PROBE_ROUNDS 8

/* A distant node that has not answered through others for this long is taken for dead. */
#define ALIVE_ROUNDS (2.5 * DISTANT_PROBE_ROUNDS)

/*
 * How long a node is remembered after it was last watched: any, and one that is distant but known
 * to be alive.
 */
#define IDLE_ROUNDS 16
#define DISTANT_IDLE_ROUNDS 120

/*
 * The answer to a probe comes back as the probe went, directly or relayed. A relayed one shows that
 * a silent node is alive.
 */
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

bool probes_receive(struct node *node, const struct contact *from, struct decoder *d)
{
	struct remote *remote = reach_find(node, from->epoch);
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
		reach_set_distant(node, remote, true);
		send_probe(node, &remote->contact, false, true);
	}
	remote->misses += remote->misses <= MAX_MISSES;
	reach_probe_in(node, remote, failed ? DISTANT_PROBE_ROUNDS : REACH_PROBE_ROUNDS);
}

static bool is_unreachable(const struct node *node, const struct remote *remote)
{
	return remote->misses > MAX_MISSES && remote->relayed_us &&
	       !rounds_past(node, remote->relayed_us, ALIVE_ROUNDS);
}

size_t probes_list_unreachable(const struct node *node, struct overlay_distant *nodes, size_t max)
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

/*
 * Once one node is out of reach, others are likely to be, and `vine doctor` should name them all.
 */
static void check_next_sample(struct node *node)
{
	const struct sampling *sampling = &node->sampling;

	if (sampling->n_view)
		reach_watch(node,
			    &sampling->view[node->reach.next_sample++ % sampling->n_view].contact);
}

void probes_run(struct node *node, bool new_round)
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
			reach_set_distant(node, remote, false);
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
