// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/away.h"

#include <stdlib.h>

#include "sim/audit.h"
#include "sim/progress.h"
#include "sim/queue.h"
#include "sim/social/census.h"
#include "sim/social/draws.h"

/* The churn lasts for so many median sessions, and is reported in so many windows. */
#define SESSIONS 3
#define WINDOWS 30

/* The median absence in sessions: long enough that the limit on those away is reached. */
#define ABSENCE 2

#define POST_INTERVAL_US SEC
#define POLL_US (100 * MSEC)

struct happening {
	enum happening_kind {
		LEAVE,
		RETURN,
		LONE_EVENT,
		POST,
		POLL
	} kind;
	u32 index; /* of the node, or of the audit's feed */
};

struct away {
	struct cluster *cluster;
	struct timers agenda;
	struct audit audit;
	struct tally tally;
	double session_us;
	double event_interval_us;
	u32 least_online;
	u32 most_away;
	u64 departures;
};

static double draw_wait_us(struct away *away, enum happening_kind kind)
{
	struct rng *rng = &away->cluster->rng;

	if (kind == LEAVE || kind == RETURN)
		return draw_log_normal(rng, away->session_us * (kind == RETURN ? ABSENCE : 1));
	if (kind == POLL)
		return POLL_US;
	return draw_exponential(rng, kind == POST ? POST_INTERVAL_US : away->event_interval_us);
}

static void schedule(struct away *away, enum happening_kind kind, u32 index)
{
	struct happening happening = { kind, index };

	queue_push(&away->agenda, away->cluster->network.now_us + (u64)draw_wait_us(away, kind),
		   xmemdup(&happening, sizeof(happening)));
}

/* Returns whether it went. If too many are away, it stays for another session. */
static bool leave(struct away *away, u32 node)
{
	struct cluster *cluster = away->cluster;

	if (cluster->n_online <= away->least_online)
		return false;
	cluster_kill(cluster, node);
	away->departures++;
	away->most_away = MAX(away->most_away, cluster->workload->n_nodes - cluster->n_online);
	return true;
}

/* Returns what is next for the same node or feed. */
static enum happening_kind happen(struct away *away, const struct happening *happening)
{
	struct cluster *cluster = away->cluster;

	switch (happening->kind) {
	case LEAVE:
		return leave(away, happening->index) ? RETURN : LEAVE;
	case RETURN:
		cluster_start(cluster, happening->index, cluster->n_online);
		cluster_subscribe(cluster, happening->index);
		return LEAVE;
	case LONE_EVENT:
		tally_events(&away->tally, cluster, 1);
		break;
	case POST:
		audit_publish(&away->audit, happening->index);
		break;
	case POLL:
		audit_poll(&away->audit);
		break;
	}
	return happening->kind;
}

static void plan_all(struct away *away)
{
	for (u32 node = 0; node < away->cluster->workload->n_nodes; node++)
		schedule(away, LEAVE, node);
	for (u32 feed = 0; feed < away->audit.n_topics; feed++)
		schedule(away, POST, feed);
	schedule(away, LONE_EVENT, 0);
	schedule(away, POLL, 0);
}

static json_t *play_windows(struct away *away, u64 window_us)
{
	struct cluster *cluster = away->cluster;
	u64 start_us = cluster->network.now_us;
	json_t *windows = json_array();

	for (u64 i = 1; i <= WINDOWS; i++) {
		struct hits before = away->tally.old, hits;
		struct happening *happening;

		while ((happening = cluster_run_to_next(cluster, &away->agenda,
							start_us + i * window_us))) {
			schedule(away, happen(away, happening), happening->index);
			free(happening);
		}
		hits = (struct hits){ away->tally.old.due - before.due,
				      away->tally.old.reached - before.reached };
		json_array_append_new(windows, json_pack("{sf si so}", "end_s",
							 (double)(i * window_us) / SEC, "online",
							 (int)cluster->n_online, "hit_ratio",
							 hit_ratio(hits)));
		progress("churn: %d%%, %u nodes online", (int)(100 * i / WINDOWS),
			 cluster->n_online);
	}
	return windows;
}

void away_play(json_t *report, struct cluster *cluster, const struct options *options)
{
	u32 n_nodes = cluster->workload->n_nodes;
	u64 duration_us = SESSIONS * options->session_us;
	struct away away = {
		.cluster = cluster,
		.session_us = (double)options->session_us,
		.event_interval_us = MAX((double)duration_us / (double)options->events, 2),
		.least_online = n_nodes - (u32)(n_nodes * options->away_percent / 100),
	};
	json_t *windows;

	audit_init(&away.audit, cluster);
	plan_all(&away);
	windows = play_windows(&away, duration_us / WINDOWS);
	json_object_update_new(
		report, json_pack("{sI sf so so}", "away_departures", (json_int_t)away.departures,
				  "away_max_share", per(away.most_away, n_nodes), "away_hit_ratio",
				  hit_ratio(away.tally.old), "away_windows", windows));
	audit_finish(&away.audit, report, "away");
	audit_free(&away.audit);
	tally_free(&away.tally);
	queue_free(&away.agenda);
}
