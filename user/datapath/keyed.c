// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/keyed.h"

#include <assert.h>
#include <stdlib.h>

#include "base/log.h"
#include "datapath/kernel_maps.h"
#include "datapath/probes.h"

static int pages_fd(const struct datapath *dp)
{
	return bpf_map__fd(dp->kernel->bpf->maps.vine_keyed_hops);
}

static void remove_pages(const struct datapath *dp, u32 generation, u32 n_pages)
{
	while (n_pages--)
		bpf_map_delete_elem(pages_fd(dp),
				    &(struct vine_keyed_page_key){ generation, n_pages });
}

static u32 pages_for(size_t n_hops)
{
	return (n_hops + VINE_PAGE_HOPS - 1) / VINE_PAGE_HOPS;
}

static int write_pages(const struct datapath *dp, u32 generation, const struct keyed_table *table)
{
	int err = 0;

	for (size_t at = 0; at < table->n && !err; at += VINE_PAGE_HOPS) {
		struct vine_keyed_page_key key = { generation, at / VINE_PAGE_HOPS };
		struct vine_keyed_page page = { .n_hops = table->n };

		memcpy(page.hops, &table->hops[at],
		       MIN(table->n - at, VINE_PAGE_HOPS) * sizeof(*page.hops));
		err = kernel_map_update(pages_fd(dp), &key, &page);
	}
	return err;
}

/* Writes the table under the next generation, switches to that, and deletes the old pages. */
static void replace_in_kernel(struct datapath *dp, const struct keyed_table *table)
{
	u32 old = dp->state->keyed_generation;
	int err = write_pages(dp, old + 1, table);

	if (err)
		remove_pages(dp, old + 1, pages_for(table->n));
	if (err && !dp->kernel->keyed_unwritten)
		log_warn("cannot store %zu keyed next hops: %s; the daemon forwards by them until "
			 "the kernel has memory",
			 table->n, strerror(-err));
	dp->kernel->keyed_unwritten = err;
	__atomic_store_n(&dp->state->keyed_generation, old + 1, __ATOMIC_SEQ_CST);
	remove_pages(dp, old, pages_for(dp->keyed.n));
}

void keyed_rewrite(struct datapath *dp)
{
	if (dp->kernel->keyed_unwritten)
		replace_in_kernel(dp, &dp->keyed);
}

static void want_peers(struct datapath *dp)
{
	for (size_t i = 0; i < dp->keyed.n; i++) {
		if (dp->keyed.hops[i].peer != VINE_KEYED_HERE)
			probes_want(dp, (u16)dp->keyed.hops[i].peer);
	}
}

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
		replace_in_kernel(dp, &table);
	keyed_free(dp);
	dp->keyed = table;
	want_peers(dp);
}

void keyed_inherit(struct datapath *dp)
{
	struct vine_keyed_page_key key = { dp->state->keyed_generation, 0 };
	struct keyed_table table = { .inherited = true };
	struct vine_keyed_page page;

	/* The earlier daemon may have died while replacing the table, and left stray pages. */
	remove_pages(dp, key.generation - 1, VINE_KEYED_PAGES);
	remove_pages(dp, key.generation + 1, VINE_KEYED_PAGES);
	for (; key.page < VINE_KEYED_PAGES && !bpf_map_lookup_elem(pages_fd(dp), &key, &page);
	     key.page++) {
		size_t at = (size_t)key.page * VINE_PAGE_HOPS;

		if (!table.hops)
			table.hops = xcalloc(VINE_MAX_KEYED, sizeof(*table.hops));
		memcpy(&table.hops[at], page.hops, sizeof(page.hops));
		table.n = MIN(page.n_hops, at + VINE_PAGE_HOPS);
	}
	dp->keyed = table;
	want_peers(dp);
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
