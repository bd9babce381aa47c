// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/audit.h"

#include <stdlib.h>

/* No further feed is drawn once there are so many. */
#define MAX_FOLLOWS 2000

struct follow {
	struct sim_node *node; /* the run of the follower that has subscribed */
	u64 owed_after;	       /* so many posts were made before that */
	u64 last;
	u64 got; /* of those owed, each once and in order */
};

static struct audit_feed *find_feed(struct audit *audit, const char *name)
{
	for (u32 i = 0; i < audit->n_feeds; i++) {
		if (!strcmp(audit->feeds[i].name.s, name))
			return &audit->feeds[i];
	}
	return NULL;
}

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	struct audit_feed *feed = find_feed(host->carrier->owner, events->source.topic);
	struct follow *follow = feed ? map_get(&feed->by_node, host->node->index) : NULL;

	(void)cookie;
	for (size_t i = 0; follow && i < events->n; i++) {
		u64 number = 0;

		/* The steady streams before these posts had no payload. */
		if (events->records[i].payload_len == sizeof(number))
			memcpy(&number, events->records[i].payload, sizeof(number));
		follow->got += number > MAX(follow->last, follow->owed_after);
		follow->last = MAX(follow->last, number);
	}
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	(void)cookie;
	(void)source;
	(void)lost;
	((struct audit *)host->carrier->owner)->gaps++;
}

bool audit_has_author(const struct audit *audit, u32 node)
{
	for (u32 i = 0; i < audit->n_feeds; i++) {
		if (audit->feeds[i].author == node)
			return true;
	}
	return false;
}

void audit_init(struct audit *audit, struct cluster *cluster)
{
	const struct workload *w = cluster->workload;
	u32 follows = 0, author;

	*audit = (struct audit){ .cluster = cluster };
	cluster->carrier.owner = audit;
	cluster->carrier.on_events = on_events;
	cluster->carrier.on_gap = on_gap;

	/* Authors do not leave, so a small cluster has few of them. */
	for (u32 draw = 0; draw < MIN(AUDIT_MAX_FEEDS, 1 + w->n_nodes / 8) &&
			   follows < MAX_FOLLOWS && workload_draw(w, &cluster->rng, &author);
	     draw++) {
		u32 count = lists_count(&w->subscribers_of, author);

		if (audit_has_author(audit, author))
			continue;
		audit->feeds[audit->n_feeds++] =
			(struct audit_feed){ .author = author,
					     .name = workload_topic_name(w, author),
					     .follows = xcalloc(count, sizeof(struct follow)) };
		follows += count;
	}
}

void audit_free(struct audit *audit)
{
	audit->cluster->carrier.on_events = NULL;
	audit->cluster->carrier.on_gap = NULL;
	for (u32 i = 0; i < audit->n_feeds; i++) {
		free(audit->feeds[i].follows);
		map_clear(&audit->feeds[i].by_node);
	}
}

static void poll_feed(struct cluster *cluster, struct audit_feed *feed)
{
	const struct workload *w = cluster->workload;

	for (u32 i = 0; i < lists_count(&w->subscribers_of, feed->author); i++) {
		struct sim_node *node =
			cluster->members[lists_of(&w->subscribers_of, feed->author)[i]].node;
		struct sim_host *host;

		if (!node || node == feed->follows[i].node ||
		    !overlay_is_live(node->overlay, w->topic_ids[feed->author]))
			continue;
		feed->follows[i] = (struct follow){ .node = node, .owed_after = feed->posts };
		map_put(&feed->by_node, node->index, &feed->follows[i]);
		host = carrier_host(&cluster->carrier, node);
		sim_host_subscribe(host, feed->name.s);
	}
}

void audit_poll(struct audit *audit)
{
	for (u32 i = 0; i < audit->n_feeds; i++)
		poll_feed(audit->cluster, &audit->feeds[i]);
}

void audit_post(struct audit *audit, u32 index)
{
	struct audit_feed *feed = &audit->feeds[index];
	struct cluster *cluster = audit->cluster;
	struct sim_host *host =
		carrier_host(&cluster->carrier, cluster->members[feed->author].node);
	struct record record = { .payload = (u8 *)&feed->posts,
				 .payload_len = sizeof(feed->posts) };

	feed->posts++;
	delivery_publish(host->delivery, feed->name.s, &record, 1, true, NULL,
			 sim_host_enter(host));
}

struct audit_balance audit_balance(const struct audit *audit)
{
	const struct lists *followers = &audit->cluster->workload->subscribers_of;
	struct audit_balance balance = { 0 };

	for (const struct audit_feed *feed = audit->feeds; feed < audit->feeds + audit->n_feeds;
	     feed++) {
		for (u32 i = 0; i < lists_count(followers, feed->author); i++) {
			const struct follow *follow = &feed->follows[i];
			const struct sim_node *node =
				audit->cluster->members[lists_of(followers, feed->author)[i]].node;

			if (node && node == follow->node) {
				balance.posts.due += feed->posts - follow->owed_after;
				balance.posts.reached += follow->got;
			} else if (node) {
				balance.unrouted++;
			}
		}
	}
	return balance;
}
