/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* The maps that all of one daemon's programs share. shared/vine_maps.h has their layouts. */
#ifndef BPF_MAPS_H
#define BPF_MAPS_H

#include <linux/bpf.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "vine_rule.h"

/* The daemon maps these into its memory, and its own forwarder reads them there. */
#define SHARED_ARRAY(name, value_type, entries)    \
	struct {                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);  \
		__uint(map_flags, BPF_F_MMAPABLE); \
		__uint(max_entries, entries);      \
		__type(key, __u32);                \
		__type(value, value_type);         \
	} name SEC(".maps")

/* Not preallocated, so that an idle daemon stays small. */
#define HASH(name, key_type, value_type, entries)     \
	struct {                                      \
		__uint(type, BPF_MAP_TYPE_HASH);      \
		__uint(map_flags, BPF_F_NO_PREALLOC); \
		__uint(max_entries, entries);         \
		__type(key, key_type);                \
		__type(value, value_type);            \
	} name SEC(".maps")

#define PER_CPU(name, value_type)                        \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY); \
		__uint(max_entries, 1);                  \
		__type(key, __u32);                      \
		__type(value, value_type);               \
	} name SEC(".maps")

SHARED_ARRAY(vine_state, struct vine_state, 1);
SHARED_ARRAY(vine_peers, struct vine_peer, VINE_MAX_PEERS);
SHARED_ARRAY(vine_links, struct vine_link, VINE_MAX_LINKS);
HASH(vine_addresses, union vine_ip, __u8, VINE_MAX_ADDRESSES);
HASH(vine_routes, struct vine_route_key, struct vine_route, VINE_MAX_ROUTES);
HASH(vine_streams, __u64, struct vine_stream, VINE_MAX_STREAMS);
HASH(vine_keyed_hops, struct vine_keyed_page_key, struct vine_keyed_page, 2 * VINE_KEYED_PAGES);
PER_CPU(vine_counters, struct vine_counters);

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, VINE_RING_BYTES);
} vine_ring SEC(".maps");

VINE_INLINE void *array_at(void *map, __u32 index)
{
	return bpf_map_lookup_elem(map, &index);
}

#endif
