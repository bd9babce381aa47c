// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/uncovered.h"

bool uncovered_subtract(struct uncovered *left, const struct skip_range *covered, bool may_split)
{
	size_t n_old, first = 0, end, n_rest = 0, n;
	const struct skip_range *old = uncovered_pieces(left, &n_old);
	struct skip_range rest[2];

	for (end = n_old; first < end;) {
		size_t middle = (first + end) / 2;

		if (position_below(&covered->from, &old[middle].to))
			end = middle;
		else
			first = middle + 1;
	}
	while (end < n_old && position_below(&old[end].from, &covered->to))
		end++;
	if (first == end)
		return false;
	if (position_below(&old[first].from, &covered->from))
		rest[n_rest++] = (struct skip_range){ old[first].from, covered->from };
	if (position_below(&covered->to, &old[end - 1].to))
		rest[n_rest++] = (struct skip_range){ covered->to, old[end - 1].to };
	n = n_old - (end - first) + n_rest;
	if (!n || (n > n_old && !may_split))
		return !n;
	if (n > left->n_pieces)
		left->pieces = xreallocarray(left->pieces, n, sizeof(*rest));
	memmove(left->pieces + first + n_rest, left->pieces + end, (n_old - end) * sizeof(*rest));
	memcpy(left->pieces + first, rest, n_rest * sizeof(*rest));
	left->n_pieces = n;
	return false;
}
