// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/invite.h"

#include <stdlib.h>

#include "sim/progress.h"
#include "sim/social/draws.h"

/* A node's invitations go out at a rate that falls by a factor of e in this time. */
#define DECAY_US SEC

/* How often a newcomer is asked whether it has joined, and so can invite. */
#define POLL_US (50 * MSEC)

/* Once a spell adds less than a hundredth to the cluster, the rest come by themselves in one. */
#define SPELL_US (3 * SEC)

#define NOBODY UINT32_MAX

struct step {
	enum {
		STEP_JOIN,
		STEP_INVITE
	} kind;
	u32 node;
	u32 inviter;
};

static void plan(struct queue *steps, u64 at_us, struct step step)
{
	queue_push(steps, at_us, xmemdup(&step, sizeof(step)));
}

static void invite_followers(struct queue *steps, struct cluster *cluster, u32 node)
{
	const struct lists *followers = &cluster->workload->subscribers_of;
	u64 now_us = cluster->network.now_us;

	if (!overlay_is_joined(cluster->members[node].node->overlay)) {
		plan(steps, now_us + POLL_US, (struct step){ STEP_INVITE, node, NOBODY });
		return;
	}
	for (u32 i = 0; i < lists_count(followers, node); i++) {
		u32 follower = lists_of(followers, node)[i];

		if (!cluster->members[follower].node)
			plan(steps, now_us + (u64)draw_exponential(&cluster->rng, DECAY_US),
			     (struct step){ STEP_JOIN, follower, node });
	}
}

static void join(struct queue *steps, struct cluster *cluster, u32 node, u32 inviter)
{
	if (inviter == NOBODY)
		cluster_start(cluster, node, cluster->n_online);
	else
		cluster_start_through(cluster, node, cluster->members[inviter].node);
	cluster_subscribe(cluster, node);
	plan(steps, cluster->network.now_us + POLL_US, (struct step){ STEP_INVITE, node, NOBODY });
	progress("joining: %u of %u nodes", cluster->n_online, cluster->workload->n_nodes);
}

/* Whom a random follow names, so that growth seldom starts on an island. */
static u32 founder(const struct workload *w, struct rng *rng)
{
	return w->n_subscriptions ? w->topics_of.items[rng_below(rng, w->n_subscriptions)] : 0;
}

/* Returns how many came by invitation. */
static u32 play_spell(struct queue *steps, struct cluster *cluster)
{
	u64 end_us = cluster->network.now_us + SPELL_US;
	struct step *step;
	u32 invited = 0;

	while (cluster->n_online < cluster->workload->n_nodes &&
	       (step = cluster_run_to_next(cluster, steps, end_us))) {
		if (step->kind == STEP_INVITE) {
			invite_followers(steps, cluster, step->node);
		} else if (!cluster->members[step->node].node) {
			join(steps, cluster, step->node, step->inviter);
			invited += step->inviter != NOBODY;
		}
		free(step);
	}
	return invited;
}

u32 invite_grow(struct cluster *cluster)
{
	const struct workload *w = cluster->workload;
	struct queue steps = { 0 };
	u32 invited = 0, newcomers;

	join(&steps, cluster, founder(w, &cluster->rng), NOBODY);
	do {
		newcomers = play_spell(&steps, cluster);
		invited += newcomers;
	} while (newcomers > cluster->n_online / 100);
	for (u32 node = 0; node < w->n_nodes; node++)
		plan(&steps, cluster->network.now_us + rng_below(&cluster->rng, SPELL_US),
		     (struct step){ STEP_JOIN, node, NOBODY });
	invited += play_spell(&steps, cluster);
	queue_free(&steps);
	return invited;
}
