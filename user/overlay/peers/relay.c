// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/relay.h"

#include <stdlib.h>

#include "overlay/peers/node.h"

/* Past this, no further tunnel passes through the node. */
#define MAX_PATHS 16384

/* A link is kept for longer than the paths that lead over it. */
#define PATH_ROUNDS SUSPECT_ROUNDS
#define CARRY_ROUNDS (2 * PATH_ROUNDS)

/*
 * A message that is too long to be relayed goes in two halves. Up to MAX_HALVES wait for their
 * other one.
 */
#define MAX_HALVES 32
#define HALF_BYTES (MESSAGE_MAX_BYTES / 2)

enum relay_flag {
	RELAY_BEAT = 1 << 0,
	RELAY_FIRST_HALF = 1 << 1,
	RELAY_SECOND_HALF = 1 << 2,
	RELAY_LAST_LEG = 1 << 3, /* the last waypoint has heard the destination directly */
};

#define RELAY_HALVES (RELAY_FIRST_HALF | RELAY_SECOND_HALF)

struct relay_packet {
	u8 flags;
	u8 hops;
	u16 number; /* pairs two halves */
	struct contact origin;
	struct contact to;
	u8 n_waypoints;
	u32 waypoints[MAX_WAYPOINTS + 1]; /* the waypoints that are still ahead */
	const u8 *bytes;
	size_t len;
};

struct relay_half {
	u64 origin; /* 0 for none */
	u16 number;
	u8 which;
	size_t len;
	u8 bytes[HALF_BYTES];
};

static u64 path_key(const struct relay_path *path)
{
	return path->id ^ mix64(path->via + path->hops);
}

static bool is_direct(const struct link *link)
{
	return link && link_is_sound(link) && !link->tunnel;
}

/* The best next hop so far, in a search among the links and paths. */
struct best_hop {
	struct link *link;
	u64 distance;
	unsigned int hops;
};

static void compare(struct best_hop *best, struct link *link, u64 distance, unsigned int hops)
{
	bool same_node = best->link && distance == best->distance;

	if (same_node && hops != best->hops
		    ? hops < best->hops
		    : link_is_nearer(link, distance, best->link, best->distance))
		*best = (struct best_hop){ link, distance, hops };
}

static struct best_hop nearest(const struct node *node, u64 target, u64 within,
			       bool (*serves)(const struct link *link))
{
	struct best_hop best = { .distance = within };
	const struct relay_path *path;
	struct link *link;

	links_for_each(&node->links, link) {
		if (serves(link))
			compare(&best, link, ring_distance(link->contact.id, target), 1);
	}
	map_for_each(&node->relay.paths, path) {
		u64 distance = ring_distance(path->id, target);

		link = distance <= best.distance ? links_find(&node->links, path->via) : NULL;
		if (link && serves(link))
			compare(&best, link, distance, path->hops);
	}
	return best;
}

struct link *relay_next_hop(const struct node *node, u64 target)
{
	return nearest(node, target, ring_distance(node->self.id, target), link_is_usable).link;
}

/* The first link of the shortest known path to the node with that id, or NULL. */
static struct link *path_to_id(const struct node *node, u64 id)
{
	return nearest(node, id, 1, is_direct).link;
}

/*
 * The same for a short id. The ids that share it lie within 2^31 of their middle, and
 * ring_distance() doubles distances.
 */
static struct link *path_to_short_id(const struct node *node, u32 short_id)
{
	return nearest(node, (u64)short_id << 32 | (u64)1 << 31, ((u64)1 << 32) + 1, is_direct)
		.link;
}

/*
 * Returns the link towards the last waypoint to which a path is known, or NULL. The waypoints
 * before that one are dropped from the packet.
 */
static struct link *follow_waypoints(const struct node *node, struct relay_packet *packet)
{
	for (unsigned int i = packet->n_waypoints; i--;) {
		bool here = packet->waypoints[i] == waypoint_id(node->self.id);
		struct link *link = here ? NULL : path_to_short_id(node, packet->waypoints[i]);

		if (!here && !link)
			continue;
		packet->n_waypoints -= i + here;
		memmove(packet->waypoints, packet->waypoints + i + here,
			packet->n_waypoints * sizeof(u32));
		return link;
	}
	return NULL;
}

static bool put_packet(struct encoder *e, const struct relay_packet *packet)
{
	put_u8(e, packet->flags);
	put_u8(e, packet->hops + 1);
	put_u16(e, packet->number);
	put_contact(e, &packet->origin);
	put_contact(e, &packet->to);
	put_u8(e, packet->n_waypoints);
	for (unsigned int i = 0; i < packet->n_waypoints; i++)
		put_u32(e, packet->waypoints[i]);
	put_u16(e, packet->len);
	put_bytes(e, packet->bytes, packet->len);
	return !e->overflow;
}

static bool get_packet(struct decoder *d, struct relay_packet *packet, const struct contact *from)
{
	packet->flags = get_u8(d);
	packet->hops = get_u8(d);
	packet->number = get_u16(d);
	get_contact(d, &packet->origin, from);
	get_contact(d, &packet->to, from);
	packet->n_waypoints = get_u8(d);
	if (packet->n_waypoints > ARRAY_SIZE(packet->waypoints))
		return false;
	for (unsigned int i = 0; i < packet->n_waypoints; i++)
		packet->waypoints[i] = get_u32(d);
	packet->len = get_u16(d);
	packet->bytes = get_bytes(d, packet->len);
	if (packet->flags & RELAY_HALVES)
		d->bad |=
			(packet->flags & RELAY_HALVES) == RELAY_HALVES || packet->len > HALF_BYTES;
	return !d->bad && packet->len && packet->hops;
}

/* Data follows the paths that a tunnel's beats lay, so the links that those cross stay open. */
static void carry(struct node *node, struct link *link)
{
	link->carried_us = node->relay.carried_us = node->now_us;
	link_set_want(node, link, WANT_PATH, true);
}

/* Opens a link to a waypoint, for the tunnel's next beats. Returns false if there can be none. */
static bool open_leg(struct node *node, const struct contact *to)
{
	struct link *link = links_want(node, to, WANT_PATH);

	if (link)
		carry(node, link);
	return link && !link->suspect;
}

/* Sends the packet one hop on. At its origin `first` is the first waypoint, and elsewhere NULL. */
static void forward(struct node *node, struct relay_packet *packet, const struct contact *first)
{
	struct link *link = links_find(&node->links, packet->to.epoch);
	MESSAGE(msg, MSG_RELAY);

	if (!is_direct(link))
		link = path_to_id(node, packet->to.id);
	if (link) {
		packet->n_waypoints = 0;
		packet->flags &= ~RELAY_LAST_LEG;
	} else {
		link = follow_waypoints(node, packet);
	}
	if (!link && packet->flags & RELAY_LAST_LEG) {
		if (packet->n_waypoints ? first && open_leg(node, first)
					: open_leg(node, &packet->to))
			return;
		packet->n_waypoints = 0;
		packet->flags &= ~RELAY_LAST_LEG;
	}
	if (!link)
		link = nearest(node, packet->to.id, ring_distance(node->self.id, packet->to.id),
			       is_direct)
			       .link;
	if (!link || packet->hops >= VINE_MAX_HOPS || !put_packet(&msg, packet))
		return;
	if (packet->flags & RELAY_BEAT)
		carry(node, link);
	node_send_direct(node, &link->contact, &msg);
}

static void originate(struct node *node, const struct relay_packet *whole,
		      const struct contact *first)
{
	/* The first node on the way puts in the origin's address, which may be the longest kind. */
	size_t header_bytes = 8 + 2 * (16 + ADDR_MAX_BYTES) + whole->n_waypoints * sizeof(u32);
	bool fits = header_bytes + whole->len <= MESSAGE_MAX_BYTES;
	struct relay_packet packet = *whole;

	if (!fits) {
		packet.flags |= RELAY_FIRST_HALF;
		packet.len = HALF_BYTES;
	}
	forward(node, &packet, first);
	if (fits)
		return;
	packet = *whole;
	packet.flags |= RELAY_SECOND_HALF;
	packet.bytes += HALF_BYTES;
	packet.len -= HALF_BYTES;
	forward(node, &packet, first);
}

static struct relay_packet packet_for(struct node *node, const struct contact *to,
				      const struct encoder *msg)
{
	return (struct relay_packet){ .number = ++node->relay.last_number,
				      .origin = node->self,
				      .to = *to,
				      .bytes = msg->buf,
				      .len = msg->len };
}

void relay_send(struct node *node, const struct contact *to, const struct encoder *msg)
{
	struct relay_packet packet = packet_for(node, to, msg);

	originate(node, &packet, NULL);
}

void relay_send_beat(struct node *node, const struct link *tunnel, const struct encoder *msg)
{
	const struct waypoints *waypoints = reach_waypoints(node, tunnel->contact.epoch);
	struct relay_packet packet = packet_for(node, &tunnel->contact, msg);
	struct contact first = { 0 };

	packet.flags = RELAY_BEAT;
	if (waypoints) {
		first = waypoints->first;
		packet.flags |= RELAY_LAST_LEG;
		packet.waypoints[0] = waypoint_id(first.id);
		memcpy(packet.waypoints + 1, waypoints->short_ids, waypoints->count * sizeof(u32));
		packet.n_waypoints = waypoints->count + 1;
	}
	reach_watch(node, &tunnel->contact);
	originate(node, &packet, &first);
}

/* Returns false if the path cannot be kept, and so the beat must not go on. */
static bool note_path(struct node *node, const struct contact *from,
		      const struct relay_packet *packet)
{
	struct relay_path fresh = { packet->origin.id, from->epoch, node->now_us, packet->hops };
	struct relay *relay = &node->relay;
	struct relay_path *path = map_get(&relay->paths, path_key(&fresh));
	const struct link *link = links_find(&node->links, from->epoch);

	if (!link || !link->up || link->tunnel || link->leaf)
		return false;
	if (packet->hops == 1 || packet->origin.id == node->self.id)
		return true;
	if (path) {
		*path = fresh;
		return true;
	}
	if (relay->paths.count == MAX_PATHS) {
		node->stats.relays_refused++;
		return false;
	}
	map_put(&relay->paths, path_key(&fresh), xmemdup(&fresh, sizeof(fresh)));
	relay->timer_us = earlier(relay->timer_us, node->now_us + rounds_us(node, PATH_ROUNDS));
	node->links.rerouted = true;
	node_wake(node);
	return true;
}

/*
 * The halves may come in either order. Slots are used in turn, so a half is lost once MAX_HALVES
 * later ones have had to wait.
 */
static void join_halves(struct relay *relay, const struct relay_packet *packet,
			struct encoder *whole)
{
	u8 which = packet->flags & RELAY_HALVES;
	struct relay_half *half;

	if (!relay->halves)
		relay->halves = xcalloc(MAX_HALVES, sizeof(*half));
	for (half = relay->halves; half < relay->halves + MAX_HALVES; half++) {
		if (half->origin != packet->origin.epoch || half->number != packet->number ||
		    half->which == which)
			continue;
		if (which == RELAY_FIRST_HALF)
			put_bytes(whole, packet->bytes, packet->len);
		put_bytes(whole, half->bytes, half->len);
		if (which == RELAY_SECOND_HALF)
			put_bytes(whole, packet->bytes, packet->len);
		half->origin = 0;
		return;
	}
	half = &relay->halves[relay->next_half++ % MAX_HALVES];
	*half = (struct relay_half){ packet->origin.epoch, packet->number, which, packet->len, {} };
	memcpy(half->bytes, packet->bytes, packet->len);
}

bool relay_receive(struct node *node, const struct contact *from, struct decoder *d,
		   struct relayed *arrived)
{
	struct encoder whole = ENCODER(arrived->bytes, sizeof(arrived->bytes));
	struct relay_packet packet;

	arrived->len = 0;
	if (!get_packet(d, &packet, from) || packet.origin.epoch == packet.to.epoch)
		return false;
	if (packet.flags & RELAY_BEAT && !note_path(node, from, &packet))
		return true;
	if (packet.to.epoch != node->self.epoch) {
		/* Only a tunnel's beat may have a link opened for it. */
		if (!(packet.flags & RELAY_BEAT))
			packet.flags &= ~RELAY_LAST_LEG;
		forward(node, &packet, NULL);
		return true;
	}
	if (packet.flags & RELAY_HALVES)
		join_halves(&node->relay, &packet, &whole);
	else
		put_bytes(&whole, packet.bytes, packet.len);
	arrived->origin = packet.origin;
	arrived->len = whole.len;
	return true;
}

static void release_links(struct node *node)
{
	struct link *link;

	links_for_each(&node->links, link) {
		if (link->wants & WANT_PATH && rounds_past(node, link->carried_us, CARRY_ROUNDS))
			link_set_want(node, link, WANT_PATH, false);
	}
	if (rounds_past(node, node->relay.carried_us, CARRY_ROUNDS)) {
		node->relay.carried_us = 0;
		node->links.rerouted = true;
	}
}

void relay_run(struct node *node, bool new_round)
{
	struct relay *relay = &node->relay;
	struct relay_path *path;

	if (new_round && relay->carried_us)
		release_links(node);
	if (node->now_us < relay->timer_us)
		return;
	relay->timer_us = NEVER;
	map_for_each(&relay->paths, path) {
		u64 end_us = path->heard_us + rounds_us(node, PATH_ROUNDS);

		if (node->now_us < end_us) {
			relay->timer_us = earlier(relay->timer_us, end_us);
			continue;
		}
		free(map_del(&relay->paths, path_key(path)));
		node->links.rerouted = true;
	}
}

void relay_free(struct node *node)
{
	map_free_values(&node->relay.paths);
	free(node->relay.halves);
}
