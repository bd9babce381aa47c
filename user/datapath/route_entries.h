/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps the daemon's copy of the routes, which user space forwards by, and the kernel's map. */
#ifndef DATAPATH_ROUTE_ENTRIES_H
#define DATAPATH_ROUTE_ENTRIES_H

#include "datapath/state.h"

struct route_entry {
	struct route_key key;
	struct datapath_route_stats stats; /* of user space only */
	bool local, inherited_local;
	bool narrowed;	/* vine_action.narrowed, as last written */
	bool unwritten; /* the kernel refused the latest change */
	u16 n_own, n_peers;
	u16 *peers; /* our n_own next hops, and then the inherited ones */
};

static inline bool route_entry_is_local(const struct route_entry *entry)
{
	return entry->local || entry->inherited_local;
}

/* The stream's own route if it has one, else the topic's, else NULL. */
struct route_entry *route_entries_match(const struct datapath *dp, u64 id, u64 stream);

/* Whether setting the route would need a new entry while the table is full. */
bool route_entries_lack_room(const struct datapath *dp, const struct datapath_route *route);
void route_entries_set(struct datapath *dp, const struct datapath_route *route);

/* Tries again to write the entries that the kernel has refused. */
void route_entries_rewrite(struct datapath *dp);
void route_entries_inherit(struct datapath *dp);
void route_entries_disinherit(struct datapath *dp);
void route_entries_free(struct datapath *dp);

/* Lists the peer indexes in a set, and returns how many there are. */
u16 peer_set_list(const struct vine_peer_set *set, u16 peers[VINE_MAX_NEXT_HOPS]);

#endif
