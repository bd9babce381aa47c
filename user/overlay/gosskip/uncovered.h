/* SPDX-License-Identifier: BSD-2-Clause */
/* The pieces of a transfer's range that no ack has covered yet. */
#ifndef OVERLAY_GOSSKIP_UNCOVERED_H
#define OVERLAY_GOSSKIP_UNCOVERED_H

#include "overlay/gosskip/position.h"

struct uncovered {
	struct skip_range whole;
	struct skip_range *pieces; /* in order; NULL while nothing is covered; the owner frees it */
	size_t n_pieces;
};

static inline const struct skip_range *uncovered_pieces(const struct uncovered *left, size_t *n)
{
	*n = MAX(left->n_pieces, 1);
	return left->pieces ? left->pieces : &left->whole;
}

/*
 * Takes the covered range out, and returns whether nothing is left. Without may_split, a piece that
 * would become two stays whole.
 */
bool uncovered_subtract(struct uncovered *left, const struct skip_range *covered, bool may_split);

#endif
