// SPDX-License-Identifier: BSD-2-Clause
/* The kernel's copy of the next hops by key: a table is written beside the one in use. */
#include <stdlib.h>

#include "base/log.h"
#include "datapath/kernel.h"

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

void kernel_keyed_replace(struct datapath *dp, const struct keyed_table *table)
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

struct keyed_table kernel_keyed_adopt(struct datapath *dp)
{
	struct vine_keyed_page_key key = { dp->state->keyed_generation, 0 };
	struct keyed_table table = { .inherited = true };
	struct vine_keyed_page page;

	/* The earlier daemon may have died before or after it switched tables. */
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
	return table;
}
