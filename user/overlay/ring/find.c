// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/ring/find.h"

#include "overlay/peers/node.h"

#define FIND_LOCAL 2 /* a flag in the byte of the side */

/* The link with the least offset from the target, if below `least`. Skips the id `except`. */
static struct link *nearest(const struct node *node, u64 target, enum side side, u64 least,
			    const u64 *except, bool local)
{
	struct link *link, *best = NULL;

	links_for_each(&node->links, link) {
		u64 offset = ring_offset(link->contact.id, target, side);

		if (link_is_sound(link) && !(except && link->contact.id == *except) &&
		    (!local || link_is_local(node, link)) &&
		    link_is_nearer(link, offset, best, least)) {
			best = link;
			least = offset;
		}
	}
	return best;
}

static struct link *next_hop(const struct node *node, u64 target, enum side side, const u64 *except,
			     bool local)
{
	return nearest(node, target, side, ring_offset(node->self.id, target, side), except, local);
}

struct link *ring_nearest_link(const struct node *node, enum side side)
{
	return nearest(node, node->self.id, side, UINT64_MAX, NULL, false);
}

struct link *ring_next_hop(const struct node *node, u64 target, enum side side)
{
	return next_hop(node, target, side, NULL, false);
}

/*
 * A FIND goes directly or through a tunnel, and is never relayed by id. A tunnel may later be laid
 * back along its route, so each step must be one that a tunnel can take.
 */
static void send_find(struct node *node, const struct contact *to, const struct ring_find *find)
{
	const struct link *link = links_find(&node->links, to->epoch);
	size_t list;
	MESSAGE(msg, MSG_FIND);

	put_u8(&msg, find->hops);
	put_u8(&msg, find->side | (find->local ? FIND_LOCAL : 0));
	put_u8(&msg, find->tag);
	put_u64(&msg, find->target);
	put_contact(&msg, &find->origin);
	list = begin_list(&msg);
	for (unsigned int i = 0; i < find->back.count; i++)
		put_u32(&msg, find->back.short_ids[i]);
	end_list(&msg, list);
	if (link && link->tunnel && link->up)
		relay_send(node, to, &msg);
	else
		node_send_direct(node, to, &msg);
}

bool ring_search(struct node *node, u64 target, enum side side, u8 tag, bool local)
{
	struct ring_find find = { node->self, target, side, tag, .local = local };
	const struct link *via = next_hop(node, target, side, NULL, local);

	if (via)
		send_find(node, &via->contact, &find);
	return via;
}

void ring_find_neighbour(struct node *node, const struct contact *via, enum side side)
{
	send_find(node, via, &(struct ring_find){ node->self, node->self.id, .side = side });
}

void ring_join(struct node *node, const struct contact *via)
{
	ring_find_neighbour(node, via, rng_below(&node->rng, 2));
}

/*
 * A full list loses its oldest entry, and then no longer leads back to the origin. The origin keeps
 * searching, and its searches get shorter as the ring forms.
 */
static void add_waypoint(struct waypoints *back, const struct contact *from)
{
	back->count = MIN(back->count + 1, MAX_WAYPOINTS);
	memmove(back->short_ids + 1, back->short_ids, (back->count - 1) * sizeof(*back->short_ids));
	back->short_ids[0] = waypoint_id(from->id);
}

bool get_find(struct decoder *d, struct ring_find *find, const struct contact *from)
{
	find->hops = get_u8(d);
	find->side = get_u8(d);
	find->local = find->side & FIND_LOCAL;
	find->side &= ~FIND_LOCAL;
	find->tag = get_u8(d);
	find->target = get_u64(d);
	get_contact(d, &find->origin, from);
	find->back = (struct waypoints){ .first = *from };
	for (enter_list(d); d->left && find->back.count < MAX_WAYPOINTS;)
		find->back.short_ids[find->back.count++] = get_u32(d);
	return decoder_done(d) && find->side <= AFTER;
}

bool ring_forward_find(struct node *node, struct ring_find *find, const struct contact *from)
{
	struct link *next = next_hop(node, find->target, find->side, &find->origin.id, find->local);

	if (next && find->hops++ < RING_MAX_HOPS) {
		if (!find->tag && from->epoch != find->origin.epoch)
			add_waypoint(&find->back, from);
		send_find(node, &next->contact, find);
	}
	return next;
}
