// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/edges.h"

#include <stdlib.h>
#include <string.h>

struct edge *edges_get(struct edges *edges, u8 slot)
{
	struct edge *edge = edges_find(edges, slot);

	if (edge)
		return edge;
	if (edges->count == MAX(edges->size, FEW_EDGES)) {
		struct edge *many = xreallocarray(NULL, 2 * (size_t)edges->count, sizeof(*many));

		memcpy(many, edges_first(edges), edges->count * sizeof(*many));
		edges_free(edges);
		edges->many = many;
		edges->size = 2 * edges->count;
	}
	edge = &edges_first(edges)[edges->count++];
	*edge = (struct edge){ .gateway = NO_GATEWAY, .slot = slot, .use = NO_HOP };
	return edge;
}

void edges_remove(struct edges *edges, struct edge *edge)
{
	*edge = edges_first(edges)[--edges->count];
}

void edges_free(struct edges *edges)
{
	if (edges->size)
		free(edges->many);
}
