// SPDX-License-Identifier: BSD-2-Clause
/* The table of feeds, and when each is looked at. */
#include <stdlib.h>

#include "overlay/select/social.h"

struct feed *feeds_get(struct select *s, u64 id, bool own_interest)
{
	struct feed *feed = map_get(&s->feeds, id);

	if (feed)
		return feed;
	if (!own_interest && MAX(s->feeds.count, s->routes->routes.count) >= OVERLAY_MAX_RELAYED) {
		s->node->stats.topics_refused++;
		return NULL;
	}
	feed = xcalloc(1, sizeof(*feed));
	feed->id = id;
	map_put(&s->feeds, id, feed);
	return feed;
}

void feed_touch(struct select *s, struct feed *feed)
{
	if (feed->dirty)
		return;
	feed->dirty = true;
	feed->next_dirty = s->dirty;
	s->dirty = feed;
	node_wake(s->node);
}

void feed_review(struct select *s, struct feed *feed)
{
	feed->review = true;
	feed_touch(s, feed);
}

static void reroute(struct select *s)
{
	struct feed *feed;

	s->rerouted = false;
	map_for_each(&s->feeds, feed) {
		const struct link *source = feed->steady ? slot_link(s, feed->source_slot) : NULL;

		if (!source || !link_is_usable(source) || s->node->config.leaf)
			feed_review(s, feed);
	}
}

void feeds_round(struct select *s, bool new_card)
{
	struct feed *feed;

	while ((feed = s->watched)) {
		s->watched = feed->next_watched;
		feed->watched = false;
		feed->new_round = true;
		feed_touch(s, feed);
	}
	if (!new_card && !s->regrouped)
		return;

	/* Within a site, nothing betters a link to the owner. */
	map_for_each(&s->feeds, feed) {
		if (!feed->steady || feed->path.cost > 1 || s->regrouped)
			feed_review(s, feed);
	}
	s->regrouped = false;
}

void feeds_update(struct select *s)
{
	struct feed *feed;

	if (s->rerouted)
		reroute(s);
	while ((feed = s->dirty)) {
		s->dirty = feed->next_dirty;
		feed->dirty = false;
		if (feed_grow(s, feed) && !feed->watched) {
			feed->watched = true;
			feed->next_watched = s->watched;
			s->watched = feed;
		}
		exchange_prune(s, feed);
		if (!feed->interest && !feed->edges && !feed->dirty && !feed->watched)
			free(map_del(&s->feeds, feed->id));
	}
}

/* The links have gone, and the tree edges with them. */
void feeds_free(struct select *s)
{
	map_free_values(&s->feeds);
}
