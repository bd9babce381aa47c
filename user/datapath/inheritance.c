// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/inheritance.h"

#include <stdio.h>

#include "base/clock.h"
#include "datapath/keyed.h"
#include "datapath/route_entries.h"

static void inherit_peer(struct datapath *dp, u16 index)
{
	struct datapath_peer *peer = &dp->peer_specs[index];
	struct vine_peer *entry = &dp->peers[index];

	entry->local_port = dp->udp.address.port;
	entry->proved &= VINE_PATH_TC; /* our XDP programs may number the ports otherwise */
	snprintf(peer->name, sizeof(peer->name), "%.*s", VINE_MAX_NAME, entry->name);
	memcpy(peer->path.local.ip, entry->local.bytes, sizeof(entry->local));
	memcpy(peer->path.remote.ip, entry->address.bytes, sizeof(entry->address));
	peer->path.local.port = entry->local_port;
	peer->path.remote.port = entry->port;
	/* The earlier daemon may have listened elsewhere. */
	if (!socket_receives(&dp->udp.address, &peer->path.local))
		peer->path.local = dp->udp.address;
	peer->link = entry->link;
	memcpy(peer->key, entry->key.bytes, sizeof(peer->key));
	dp->peer_use[index] = SLOT_INHERITED;
}

/*
 * Polls are muted while anything is inherited. Copies for inherited peers go in the earlier
 * daemon's name, so a poll would make that dead daemon their parent on the stream's tree, and
 * nobody would wait for the subscribers below it.
 */
void inheritance_begin(struct datapath *dp)
{
	dp->state->muted_flags = VINE_FLAG_POLL | VINE_FLAG_SURVEY;
	dp->inheritance_end_us = clock_now_us() + INHERITANCE_US;
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		if (dp->peers[i].in_use)
			inherit_peer(dp, i);
	}
	for (u16 i = 0; i < VINE_MAX_LINKS; i++) {
		if (dp->links[i].in_use)
			dp->link_use[i] = SLOT_INHERITED;
	}
	route_entries_inherit(dp);
	keyed_inherit(dp);
}

void inheritance_end(struct datapath *dp)
{
	if (!dp->inheritance_end_us)
		return;
	dp->inheritance_end_us = 0;
	route_entries_disinherit(dp);
	if (dp->keyed.inherited)
		datapath_keyed_set(dp, NULL, 0);
	for (u16 i = 0; i < VINE_MAX_LINKS; i++) {
		if (dp->link_use[i] == SLOT_INHERITED)
			datapath_link_remove(dp, i);
	}
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		if (dp->peer_use[i] == SLOT_INHERITED)
			datapath_peer_remove(dp, i);
	}
	dp->state->muted_flags = 0;
}

void inheritance_forget(struct datapath *dp)
{
	dp->inheritance_end_us = 0;
	memset(dp->peer_use, SLOT_FREE, sizeof(dp->peer_use));
	memset(dp->link_use, SLOT_FREE, sizeof(dp->link_use));
	route_entries_free(dp);
	keyed_free(dp);
}
