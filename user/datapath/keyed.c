// SPDX-License-Identifier: BSD-2-Clause
/* The next hops by ordered key. The daemon's copy decides whatever the kernel's does not. */
#include <assert.h>
#include <stdlib.h>

#include "datapath/internal.h"

void datapath_keyed_set(struct datapath *dp, const struct datapath_keyed_hop *hops, size_t n)
{
	struct keyed_table table = { .hops = n ? xcalloc(n, sizeof(*table.hops)) : NULL, .n = n };

	assert(n <= DATAPATH_MAX_KEYED);
	for (size_t i = 0; i < n; i++) {
		assert(hops[i].peer >= VINE_KEYED_HERE && hops[i].peer < VINE_MAX_PEERS);
		assert(!i || memcmp(&hops[i - 1].from, &hops[i].from, sizeof(hops->from)) <= 0);
		memcpy(&table.hops[i].from, &hops[i].from, sizeof(hops->from));
		table.hops[i].peer = hops[i].peer;
	}
	if (dp->kernel)
		kernel_keyed_replace(dp, &table);
	keyed_free(dp);
	dp->keyed = table;
	keyed_want_peers(dp);
}

void keyed_want_peers(struct datapath *dp)
{
	for (size_t i = 0; i < dp->keyed.n; i++) {
		if (dp->keyed.hops[i].peer != VINE_KEYED_HERE)
			probes_want(dp, (u16)dp->keyed.hops[i].peer);
	}
}

int keyed_next_hop(const struct datapath *dp, const struct order_key *key)
{
	const struct keyed_table *table = &dp->keyed;
	size_t low = 0, high = table->n;
	int peer;

	if (!table->n || dp->state->leaf)
		return VINE_KEYED_HERE;
	while (low < high) {
		size_t middle = (low + high) / 2;

		if (memcmp(&table->hops[middle].from, key, sizeof(*key)) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	peer = table->hops[(low ?: table->n) - 1].peer;
	return datapath_peer(dp, (u16)peer) ? peer : VINE_KEYED_HERE;
}

void keyed_free(struct datapath *dp)
{
	free(dp->keyed.hops);
	dp->keyed = (struct keyed_table){ 0 };
}
