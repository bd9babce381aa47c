// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/feed.h"

#include "overlay/select/state.h"

struct feed *feed_get(struct select *s, u64 id, bool own_interest)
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
