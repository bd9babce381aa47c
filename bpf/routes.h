/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* Reads a route while the daemon may be changing the table, and walks its next hops. */
#ifndef BPF_ROUTES_H
#define BPF_ROUTES_H

#include "maps.h"

/* A second try fails only if the daemon replaces the same route again within nanoseconds. */
#define READ_TRIES 3

#define PEER_WORDS (VINE_MAX_PEERS / 64)

/* Copies the route's action. The route itself is returned for its counters alone. */
VINE_INLINE struct vine_route *route_read(const struct vine_route_key *key,
					  struct vine_action *action)
{
#pragma nounroll
	for (int i = 0; i < READ_TRIES; i++) {
		struct vine_route *route = bpf_map_lookup_elem(&vine_routes, key);

		if (!route)
			break;
		*action = route->action;
		barrier(); /* what is checked is the copy */
		if (route->check == vine_route_check(key, action))
			return route;
	}
	return NULL;
}

/* The stream's own route if it has one, and else the topic's. */
VINE_INLINE struct vine_route *route_match(__u64 id, __u64 stream, struct vine_action *action)
{
	struct vine_route_key key = { .id = id };
	struct vine_route *route = route_read(&key, action);

	if (route && !action->narrowed)
		return route;
	key.stream = stream;
	route = route_read(&key, action);
	key.stream = 0;
	return route ?: route_read(&key, action);
}

/* Counts trailing zeros, for which BPF has no instruction. */
VINE_INLINE __u32 lowest_bit(__u64 word)
{
	word = ~word & (word - 1);
	word -= word >> 1 & 0x5555555555555555;
	word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
	return ((word + (word >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}

/*
 * The first member at or after an index, wrapping around, or VINE_MAX_PEERS if the set is empty.
 * The function is global so that the verifier checks it only once.
 */
__noinline int peer_set_next(const struct vine_peer_set *set, __u32 from)
{
	__u64 ahead = ~0ULL << from % 64;

	for (__u64 i = 0; set && i <= PEER_WORDS; i++, ahead = ~0ULL) {
		__u64 at = (from / 64 + i) % PEER_WORDS, word = set->words[at] & ahead;

		if (word)
			return (int)(at * 64 + lowest_bit(word));
	}
	return VINE_MAX_PEERS;
}

VINE_INLINE void peer_set_remove(struct vine_peer_set *set, __u32 index)
{
	__u64 at = index / 64;

	/* Else clang bounds one register and indexes by another, which the verifier refuses. */
	barrier_var(at);
	set->words[at % PEER_WORDS] &= ~(1ULL << index % 64);
}

#endif
