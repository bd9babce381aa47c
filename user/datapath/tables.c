// SPDX-License-Identifier: BSD-2-Clause
/* Writes the cluster keys, peers and links. The kernel may read an entry while it is written. */
#include <assert.h>
#include <sodium.h>
#include <stdio.h>

#include "datapath/next_hops.h"

/* An entry is marked in use only after the rest of it is visible. */
#define PUBLISH(field) __atomic_store_n(&(field), 1, __ATOMIC_RELEASE)

static bool has_key(const struct datapath_key *keys, size_t n, u32 id)
{
	for (size_t i = 0; i < n; i++) {
		if (keys[i].id == id)
			return true;
	}
	return false;
}

static struct vine_cluster_key *key_slot(struct vine_state *state, u16 id)
{
	struct vine_cluster_key *unused = NULL;

	for (size_t i = VINE_MAX_KEYS; i--;) {
		if (!state->keys[i].in_use)
			unused = &state->keys[i];
		else if (state->keys[i].id == id)
			return &state->keys[i];
	}
	return unused;
}

/* A key that stays keeps its slot, so that no datagram misses it during a rotation. */
void datapath_set_keys(struct datapath *dp, const struct datapath_key *keys, size_t n)
{
	assert(n <= VINE_MAX_KEYS);
	for (size_t i = 0; i < VINE_MAX_KEYS; i++) {
		if (!has_key(keys, n, dp->state->keys[i].id))
			dp->state->keys[i] = (struct vine_cluster_key){ 0 };
	}
	for (size_t i = 0; i < n; i++) {
		struct vine_cluster_key *slot = key_slot(dp->state, keys[i].id);

		slot->id = keys[i].id;
		memcpy(slot->mask.bytes, keys[i].mask_key, sizeof(slot->mask));
		PUBLISH(slot->in_use);
	}
}

void datapath_peer_update(struct datapath *dp, u16 index, const struct datapath_peer *peer)
{
	struct vine_peer *entry = &dp->peers[index];
	bool moved;

	assert(datapath_peer(dp, index));
	moved = !entry->in_use ||
		memcmp(&dp->peer_specs[index].path, &peer->path, sizeof(peer->path));
	if (moved) {
		__atomic_store_n(&entry->proved, 0, __ATOMIC_SEQ_CST);
		entry->way = (struct vine_egress){ 0 };
	}
	dp->peer_use[index] = SLOT_OWN;
	dp->peer_specs[index] = *peer;
	snprintf(entry->name, sizeof(entry->name), "%.*s", VINE_MAX_NAME, peer->name);
	memcpy(entry->key.bytes, peer->key, sizeof(entry->key));
	entry->link = peer->link;
	memcpy(entry->address.bytes, peer->path.remote.ip, sizeof(entry->address));
	memcpy(entry->local.bytes, peer->path.local.ip, sizeof(entry->local));
	entry->port = peer->path.remote.port;
	entry->local_port = dp->udp.address.port;
	entry->ipv6 = !addr_is_v4(&peer->path.remote);
	if (moved && dp->kernel)
		next_hop_resolve(dp, index);
	PUBLISH(entry->in_use);
}

void datapath_peer_remove(struct datapath *dp, u16 index)
{
	assert(index < VINE_MAX_PEERS);
	dp->peer_use[index] = SLOT_FREE;
	dp->peer_specs[index] = (struct datapath_peer){ 0 };
	dp->peers[index] = (struct vine_peer){ 0 };
	if (dp->kernel)
		dp->kernel->peer_paths[index] = (struct peer_paths){ 0 };
}

const struct datapath_peer *datapath_peer(const struct datapath *dp, u16 index)
{
	if (index >= VINE_MAX_PEERS || dp->peer_use[index] == SLOT_FREE)
		return NULL;
	return &dp->peer_specs[index];
}

void datapath_link_set(struct datapath *dp, u16 number, const struct datapath_link *link)
{
	struct vine_link *entry = &dp->links[number];

	assert(number < VINE_MAX_LINKS && dp->link_use[number] == SLOT_OWN);
	memcpy(entry->key.bytes, link->key, sizeof(entry->key));
	entry->stamp_offset = link->stamp_offset;
	entry->peer = link->peer;
	PUBLISH(entry->in_use);
}

void datapath_link_remove(struct datapath *dp, u16 number)
{
	assert(number < VINE_MAX_LINKS);
	dp->link_use[number] = SLOT_FREE;
	dp->links[number].in_use = 0;
	/*
	 * The kernel may be checking a tag right now, and anybody could forge one for a zero key.
	 */
	randombytes_buf(dp->links[number].key.bytes, sizeof(dp->links[number].key));
}
