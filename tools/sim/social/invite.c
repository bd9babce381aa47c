// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/invite.h"

#include <stdlib.h>

#include "sim/progress.h"
#include "sim/queue.h"
#include "sim/social/draws.h"

/* A node's invitations go out at a rate that falls by a factor of e in this time. */
#define DECAY_US SEC

/*
 * The cluster grows by a factor of e in no less than this, as it does without invitations. Else a
 * few hubs would bring a hundred times its size in one second, before any ring could form.
 */
#define GROWTH_US (1250 * MSEC)

/* How often a newcomer is asked whether it has joined, and so can invite. */
#define POLL_US (50 * MSEC)

/* With no newcomer for this long, the rest come by themselves. */
#define QUIET_US (5 * DECAY_US)

#define NOBODY UINT32_MAX

struct step {
	enum {
		STEP_ACCEPT,
		STEP_JOIN,
		STEP_INVITE
	} kind;
	u32 node;
	u32 inviter;
};

struct growth {
	struct cluster *cluster;
	struct timers steps;
	bool *accepted; /* by node */
	u32 n_accepted;
	u64 next_join_us;
};

static void schedule(struct growth *g, u64 at_us, struct step step)
{
	queue_push(&g->steps, at_us, xmemdup(&step, sizeof(step)));
}

static void invite_followers(struct growth *g, u32 node)
{
	struct cluster *cluster = g->cluster;
	const struct lists *followers = &cluster->workload->subscribers_of;
	u64 now_us = cluster->network.now_us;

	if (!overlay_is_joined(cluster->members[node].node->overlay)) {
		schedule(g, now_us + POLL_US, (struct step){ STEP_INVITE, node, NOBODY });
		return;
	}
	for (u32 i = 0; i < lists_count(followers, node); i++) {
		u32 follower = lists_of(followers, node)[i];

		if (!g->accepted[follower])
			schedule(g, now_us + (u64)draw_exponential(&cluster->rng, DECAY_US),
				 (struct step){ STEP_ACCEPT, follower, node });
	}
}

/* The first invitation counts, and the node takes its place in the line. */
static void accept_invitation(struct growth *g, u32 node, u32 inviter)
{
	if (g->accepted[node])
		return;
	g->accepted[node] = true;
	g->next_join_us = MAX(g->next_join_us, g->cluster->network.now_us);
	schedule(g, g->next_join_us, (struct step){ STEP_JOIN, node, inviter });
	g->next_join_us += GROWTH_US / ++g->n_accepted;
}

static void join(struct growth *g, u32 node, u32 inviter)
{
	struct cluster *cluster = g->cluster;

	if (inviter == NOBODY)
		cluster_start(cluster, node, cluster->n_online);
	else
		cluster_start_through(cluster, node, cluster->members[inviter].node);
	cluster_subscribe(cluster, node);
	schedule(g, cluster->network.now_us + POLL_US, (struct step){ STEP_INVITE, node, NOBODY });
	progress("joining: %u of %u nodes", cluster->n_online, cluster->workload->n_nodes);
}

/* Whom a random follow names, so that growth seldom starts on an island. */
static u32 founder(const struct workload *w, struct rng *rng)
{
	return w->n_subscriptions ? w->topics_of.items[rng_below(rng, w->n_subscriptions)] : 0;
}

/* Until all who have accepted are there, and a while has passed in which nobody else did. */
static void play(struct growth *g)
{
	struct cluster *cluster = g->cluster;
	struct step *step;

	while (cluster->n_online < cluster->workload->n_nodes &&
	       (step = cluster_run_to_next(cluster, &g->steps, g->next_join_us + QUIET_US))) {
		if (step->kind == STEP_INVITE)
			invite_followers(g, step->node);
		else if (step->kind == STEP_ACCEPT)
			accept_invitation(g, step->node, step->inviter);
		else
			join(g, step->node, step->inviter);
		free(step);
	}
}

u32 invite_grow(struct cluster *cluster)
{
	const struct workload *w = cluster->workload;
	struct growth g = { cluster, .accepted = xcalloc(w->n_nodes, sizeof(bool)) };
	u32 invited;

	accept_invitation(&g, founder(w, &cluster->rng), NOBODY);
	play(&g);
	invited = g.n_accepted - 1;
	for (u32 node = 0; node < w->n_nodes; node++)
		accept_invitation(&g, node, NOBODY);
	play(&g);
	queue_free(&g.steps);
	free(g.accepted);
	return invited;
}
