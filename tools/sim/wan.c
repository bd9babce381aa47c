// SPDX-License-Identifier: BSD-2-Clause
#include "sim/wan.h"

#include <stdlib.h>

#include "sim/bottleneck.h"

static void grow(struct wan *wan, u32 n)
{
	struct wan_link *links = xcalloc((size_t)n * n, sizeof(*links));

	for (size_t from = 0; from < wan->n_locations; from++)
		memcpy(&links[from * n], &wan->links[from * wan->n_locations],
		       wan->n_locations * sizeof(*links));
	free(wan->links);
	*wan = (struct wan){ links, n };
}

void wan_set(struct wan *wan, u32 a, u32 b, struct wan_link link)
{
	if (MAX(a, b) >= wan->n_locations)
		grow(wan, MAX(a, b) + 1);
	wan->links[(size_t)a * wan->n_locations + b] = link;
	wan->links[(size_t)b * wan->n_locations + a] = link;
}

void wan_free(struct wan *wan)
{
	free(wan->links);
	*wan = (struct wan){ 0 };
}

u64 wan_pass(struct wan_link *link, struct rng *rng, size_t len, u64 now_us)
{
	if (!link)
		return now_us;
	if (link->loss > 0 && rng_unit(rng) < link->loss)
		return NEVER;
	return bottleneck_pass(&link->busy_us, link->rate_mbit, len, now_us);
}
