// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/neighbours.h"

#include <assert.h>
#include <stdlib.h>

#define MAX_NEIGHBOURS 4096
#define MAX_QUEUED 8192

static_assert(2 + RECORD_MAX_BYTES <= PACKET_SEGMENT_BYTES, "a record fits a segment");

void neighbours_init(struct gosskip *g)
{
	struct neighbour *self = &g->neighbours->self;

	*self = (struct neighbour){ .contact = g->node->self, .heard = true };
	reliable_init(&self->records);
	g->neighbours->watch_us = NEVER;
}

void neighbour_wake(struct gosskip *g, struct neighbour *neighbour, u8 flags)
{
	neighbour->owed |= flags;
	gosskip_wake(g, gosskip_now(g));
	if (neighbour->active || neighbour->lost || neighbour == &g->neighbours->self)
		return;
	neighbour->active = true;
	neighbour->next_active = g->neighbours->active;
	g->neighbours->active = neighbour;
}

struct neighbour *neighbour_get(struct gosskip *g, const struct contact *contact)
{
	struct neighbours *neighbours = g->neighbours;
	struct neighbour *neighbour = map_get(&neighbours->by_epoch, contact->epoch);

	if (contact->epoch == g->node->self.epoch)
		return &neighbours->self;
	if (neighbour)
		return neighbour;
	if (neighbours->by_epoch.count >= MAX_NEIGHBOURS) {
		g->stats.refused++;
		return NULL;
	}
	neighbour = xcalloc(1, sizeof(*neighbour));
	neighbour->contact = *contact;
	neighbour->stream = ++neighbours->last_stream;
	neighbour->liveness.heard_us = gosskip_now(g);
	reliable_init(&neighbour->records);
	map_put(&neighbours->by_epoch, contact->epoch, neighbour);
	neighbour_wake(g, neighbour, neighbours->address.port ? PACKET_ANY : PACKET_PING);
	return neighbour;
}

void neighbour_free_if_unused(struct neighbour *neighbour)
{
	if (neighbour->lost && !neighbour->refs && !neighbour->active)
		free(neighbour);
}

void neighbour_assign(struct gosskip *g, struct neighbour **slot, struct neighbour *neighbour)
{
	struct neighbour *old = *slot;

	*slot = neighbour;
	if (neighbour && !neighbour->refs++ && !neighbour->said_wanted)
		neighbour_wake(g, neighbour, PACKET_PING);
	if (old) {
		old->refs--;
		neighbour_free_if_unused(old);
	}
}

bool neighbour_is_responsive(const struct neighbour *neighbour)
{
	return neighbour->heard && !neighbour->lost &&
	       !liveness_is_silent(&neighbour->liveness, NEIGHBOUR_BEAT_ROUNDS, SUSPECT_ROUNDS);
}

bool neighbour_is_leaf(const struct gosskip *g, const struct neighbour *neighbour)
{
	const struct link *link = links_find(&g->node->links, neighbour->contact.epoch);

	return link && link->leaf;
}

void neighbour_send(struct gosskip *g, struct neighbour *to, const struct encoder *record)
{
	struct segment *last;
	struct encoder e;

	assert(!record->overflow);
	if (!to || to->lost)
		return;
	neighbour_wake(g, to, 0);
	last = reliable_unsent_tail(&to->records);
	if (!last || last->len + 2 + record->len > PACKET_SEGMENT_BYTES) {
		if (to->records.n_queued == MAX_QUEUED) {
			g->stats.refused++;
			to->flooded = true;
			return;
		}
		last = reliable_push(&to->records, PACKET_SEGMENT_BYTES);
	}
	e = ENCODER(last->bytes + last->len, PACKET_SEGMENT_BYTES - last->len);
	put_u16(&e, record->len);
	put_bytes(&e, record->buf, record->len);
	last->len += e.len;
}

void neighbours_free(struct gosskip *g)
{
	struct neighbour *neighbour;

	while ((neighbour = g->neighbours->active)) {
		g->neighbours->active = neighbour->next_active;
		neighbour->active = false;
		neighbour_free_if_unused(neighbour);
	}
	map_for_each(&g->neighbours->by_epoch, neighbour) {
		reliable_free(&neighbour->records);
		free(neighbour);
	}
	reliable_free(&g->neighbours->self.records);
	map_clear(&g->neighbours->by_epoch);
}
