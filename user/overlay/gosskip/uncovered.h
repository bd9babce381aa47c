/* SPDX-License-Identifier: BSD-2-Clause */
/* What receipts have left of a span. */
#ifndef OVERLAY_GOSSKIP_UNCOVERED_H
#define OVERLAY_GOSSKIP_UNCOVERED_H

#include "overlay/gosskip/position.h"

struct uncovered {
	struct skip_range whole;
	struct skip_range *pieces; /* in order, for free(); NULL while nothing is covered */
	size_t n_pieces;
};

static inline const struct skip_range *uncovered_pieces(const struct uncovered *left, size_t *n)
{
	*n = MAX(left->n_pieces, 1);
	return left->pieces ? left->pieces : &left->whole;
}

/* Returns whether that was the last of it. A piece that may not be split stays as it is. */
bool uncovered_subtract(struct uncovered *left, const struct skip_range *covered, bool may_split);

#endif
