// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/edges.h"

#include <stdlib.h>
#include <string.h>

struct edge *edges_add(struct edges *edges, u8 slot)
{
	struct edge *edge;

	if (edges->count == MAX(edges->size, FEW_EDGES)) {
		struct edge *many = xreallocarray(NULL, 2 * (size_t)edges->count, sizeof(*many));

		memcpy(many, edges_span(edges).first, edges->count * sizeof(*many));
		edges_free(edges);
		edges->many = many;
		edges->size = 2 * edges->count;
	}
	edge = edges_span(edges).end;
	edges->count++;
	*edge = (struct edge){ .gateway = NO_GATEWAY, .slot = slot, .use = NO_HOP };
	return edge;
}

void edges_remove(struct edges *edges, struct edge *edge)
{
	edges->count--;
	*edge = *edges_span(edges).end;
}

void edges_free(struct edges *edges)
{
	if (edges->size)
		free(edges->many);
}
